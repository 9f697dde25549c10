"""Find the header among the titles, export details and group names at the top of an export."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from forecaster.sources.columns.names import fold, role_of
from forecaster.sources.files.locate import File
from forecaster.sources.intake import Intake
from forecaster.sources.parse.day_spelling import is_day, period_of
from forecaster.sources.parse.number_spelling import is_number

TOP_ROWS = 60
CELLS_JUDGED = 60
LEVELS = " › "  # between the store and the product, in the name of a column


class Rows(NamedTuple):
    lines: np.ndarray  # the number of the one that each starts on
    cells: pa.ListArray  # null for a row with a quote that is never closed

    @classmethod
    def of(cls, rows: Iterable[tuple[int, list[str] | None]]) -> "Rows":
        numbered = list(rows)
        lines = np.array([line for line, _ in numbered], np.int64)
        return cls(lines, pa.array([cells for _, cells in numbered], pa.list_(pa.string())))


@dataclass
class Grid:
    """A file or sheet."""

    file: File
    header: list[str]
    rows: Iterator[Rows]  # under the header
    format: str
    separator: str = "\t"
    ragged: bool = False


def find_header(rows: list[list[str]], intake: Intake) -> tuple[int, int] | None:
    """The index of the header, and how many things it names that such a table has."""
    options = intake.options
    asked = {fold(name) for name in (options.date_column or "", *options.sales_column, *options.key_column)} - {""}
    best: tuple[int, int, int] | None = None
    data_rows = 0
    for index, row in enumerate(rows):
        filled = [cell.strip() for cell in row if cell.strip()]
        cells = filled[:CELLS_JUDGED]
        days = sum(map(is_day, cells))
        numbers = sum(is_number(cell) and not is_day(cell) for cell in cells)
        roles = {fold(cell) if fold(cell) in asked else role_of(cell) for cell in cells} - {None, "total"}
        if intake.expected and not (days or numbers):
            roles |= {cell for cell in cells if intake.expected(cell)}
        if days and (numbers or (days == 1 and not roles & {"product", "product_code", "series", *asked})):
            data_rows += len(cells) > 1 and numbers > 0
            if data_rows == 3:
                break
            continue
        across = days > 2 or sum(period_of(cell) is not None for cell in cells) > 2
        named = len(roles) + across + ("date" in roles)
        if len(filled) > 1 or (roles and len(row) > 1):
            telling = named if len(filled) > 1 and (named > 1 or across) else 0
            score = (telling, len(set(filled)) - numbers * (not telling), -index)
            best = max(best or score, score)
    if best is None:
        return None
    intake.title = " ".join(cell.strip() for row in rows[: -best[2]] for cell in row)
    return -best[2], best[0]


def joined_header(rows: list[list[str]], index: int) -> tuple[int, list[str]]:
    """The last row of the header that row `index` is or belongs to, and a name for each column.

    Beside the quantity, the columns of another measure, such as money, get no name, and so are not used.
    """
    for upper in (index - 1, index):
        if 0 <= upper < len(rows) - 2 and (names := _joined(rows[upper], rows[upper + 1])):
            below = [cell.strip() for cell in rows[upper + 2]]
            labels = [cell for cell in below if cell]
            if labels and labels == below[: len(labels)] and all(map(role_of, labels)):  # pandas names its index so
                return upper + 2, labels + names[len(labels) :]
            return upper + 1, names
    return index, rows[index]


def _joined(above: list[str], below: list[str]) -> list[str] | None:
    width = max(len(above), len(below))
    upper, lower = ([cell.strip() for cell in row] + [""] * (width - len(row)) for row in (above, below))
    start = next((i for i in range(1, width) if upper[i] and lower[i]), width)
    groups = upper[start:]
    for i in range(1, len(groups)):
        groups[i] = groups[i] or groups[i - 1]
    members = lower[start:]
    pairs = [pair for pair in zip(groups, members, strict=True) if pair[1]]
    spans = 1 < len({group for group, _ in pairs}) < len(pairs) == len(set(pairs))
    if not spans or any(is_day(cell) for cell in lower[:start]):
        return None
    names = _as_days(groups, members)
    if names is None and len({member for _, member in pairs}) < len(pairs):
        names = _of_the_quantity(members, groups) or _of_the_quantity(groups, members)
        names = names or _as_series(groups, members, is_swapped=role_of(lower[0]) == "store")
    if names is None:
        return None
    labels = [own or other for own, other in zip(lower[:start], upper[:start], strict=True)]
    are_levels = upper[0] and lower[0] and role_of(lower[0]) != "date" and not any(map(is_day, names))
    return ([""] + labels[1:] if are_levels else labels) + names


def _as_days(months: list[str], numbers: list[str]) -> list[str] | None:
    """For 1, 2, 3 under Jan 2024."""
    for form in ("{month}-{number}", "{number} {month}"):
        pairs = zip(months, numbers, strict=True)
        names = [form.format(month=month, number=number) if number.isdecimal() else "" for month, number in pairs]
        if sum(map(bool, names)) > len(names) / 2 and all(is_day(name) for name in names if name):
            return names
    return None


def _of_the_quantity(measures: list[str], names: list[str]) -> list[str] | None:
    """The `names` where the measure is the quantity. `Sales` beside `Qty` is money."""
    quantities = {measure for measure in measures if role_of(measure) in ("sales", "maybe_sales")}
    if len(quantities) > 1:
        quantities = {measure for measure in quantities if measure.casefold() != "sales"}
    if len(quantities) != 1:
        return None
    return [name if measure in quantities else "" for measure, name in zip(measures, names, strict=True)]


def _as_series(stores: list[str], products: list[str], is_swapped: bool) -> list[str] | None:
    labels = [*stores, *products]
    is_data = all(is_number(product) for product in products if product) and not all(map(str.isdecimal, products))
    if is_data or any(
        is_day(label) or period_of(label) or role_of(label) in ("sales", "money", "price") for label in labels
    ):
        return None
    pairs = zip(products, stores, strict=True) if is_swapped else zip(stores, products, strict=True)
    return [LEVELS.join(pair) if pair[1] and "total" not in map(role_of, pair) else "" for pair in pairs]
