"""What reading a source gives: one typed relation, and a list of what was wrong with it."""

from dataclasses import dataclass, field
from datetime import date

from forecaster.errors import SourceError
from forecaster.sources.columns.roles import Roles


class NotReadyError(SourceError):
    """The source is absent, empty or locked, which waiting may mend."""


@dataclass(frozen=True)
class DataIssue:
    """A row of `data_issues`."""

    kind: str
    reason: str
    file: str | None = None
    line: int | None = None
    series_id: str | None = None
    day: date | None = None
    rows: int = 1


@dataclass(frozen=True)
class Reading:
    """`relation` names a view or table on the connection, with a row per good source row, not yet summed by day.

    Its columns are `series_id VARCHAR` and `date DATE` (never null), `sales DOUBLE` (finite or null), then
    `drivers`, then `describing`. The driver `event` is VARCHAR and the others are DOUBLE; `price`, `promo`, `open`,
    `stockout`, `event` and `holiday` go by these names whatever the source calls them. Describing columns are VARCHAR:
    `store`, `category` and `product` by these names, and other key or constant columns by the user's own.

    `notes` are guesses and warnings that the user should see. `how` says which column or setting served for what.
    """

    relation: str
    drivers: tuple[str, ...] = ()
    describing: tuple[str, ...] = ()
    issues: list[DataIssue] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    how: dict[str, str] = field(default_factory=dict)
    roles: Roles = field(default_factory=Roles)
    key_columns: tuple[str, ...] = ()  # by their names in the source
    is_whole: bool = False  # whether a row that it lacks, on a day that it has, has been deleted
    habits: dict[str, str] = field(default_factory=dict)  # what all rows together showed, such as the order of dates
    spans: dict[str, tuple[int, int]] = field(default_factory=dict)  # by a file's path, its first and last day
