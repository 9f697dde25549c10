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
