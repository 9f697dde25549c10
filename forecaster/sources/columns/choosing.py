"""Pick a column by the name that the user gave, or by its role."""

from forecaster.errors import SourceError
from forecaster.sources.columns.names import fold
from forecaster.sources.files.path_columns import NAMED_DAY
from forecaster.sources.table import Column, Table
from forecaster.text.messages import listed, shown


def matching(columns: list[Column], name: str) -> list[Column]:
    exact = [column for column in columns if column.name == name]
    return exact or [column for column in columns if fold(name) and fold(column.name) == fold(name)]


def named(columns: list[Column], name: str, flag: str) -> Column:
    found = matching(columns, name)
    if not found:
        raise SourceError(f"There is no column {shown(name)}, which {flag} names. {inventory(columns)}")
    return _alone(found)


def by_role(columns: list[Column], role: str) -> Column | None:
    found = [column for column in columns if column.role == role]
    best = min((column.rank for column in found), default=None)
    return _alone([column for column in found if column.rank == best]) if found else None


def inventory(columns: list[Column]) -> str:
    return f"The columns are {listed((c.name for c in columns if c.name and c.name != NAMED_DAY), 30)}."


def unclear(problem: str, columns: list[Column]) -> SourceError:
    return SourceError(
        f"{problem} {inventory(columns)} Name the ones to use with --date-column, --sales-column and --key-column."
    )


def require_everywhere(table: Table, columns: list[Column]) -> None:
    for column in columns:
        if column.ref in table.lacking:
            raise SourceError(
                f"{table.lacking[column.ref]} has no column {shown(column.name)}, as other files do. "
                "Correct it, move it away, or name the files to read with a glob."
            )


def refuse_twins(columns: list[Column]) -> None:
    if len(columns) > 1 and len({fold(column.name) for column in columns}) == 1:
        raise SourceError(f"The columns {listed(c.name for c in columns)} have the same name. Rename or remove one.")


def _alone(found: list[Column]) -> Column:
    refuse_twins(found)
    if len(found) > 1:
        raise unclear(f"The columns {listed(c.name for c in found)} could each play the same part.", found)
    return found[0]
