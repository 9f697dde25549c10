"""What the command line prints. Text from the data is never taken for markup or for terminal commands."""

import csv
import json
import logging
import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from decimal import Decimal
from itertools import islice
from typing import Any

from forecaster.text.messages import terminal_safe

TABLE_ROWS = 500
BAR_WIDTH = 20


def say(text: object = "") -> None:
    print(terminal_safe(text))


def print_table(
    columns: Sequence[str], rows: Iterable[Sequence[Any]], digits: int = 3, for_all: str = "--out FILE"
) -> None:
    from rich.cells import cell_len

    def cell(value: Any) -> str:
        if isinstance(value, float):
            return "" if math.isnan(value) else f"{value:.{digits}{'g' if 0 < abs(value) < 10**-digits else 'f'}}"
        return "" if value is None else terminal_safe(value, lines=False)

    shown = list(islice(rows, TABLE_ROWS + 1))
    numeric = [any(isinstance(row[i], int | float | Decimal) for row in shown) for i in range(len(columns))]
    cells = [[cell(value) for value in row] for row in (columns, *shown[:TABLE_ROWS])]
    widths = [max(cell_len(row[i]) for row in cells) for i in range(len(columns))]
    for row in (cells[0], ["-" * width for width in widths], *cells[1:]):
        gaps = (" " * (width - cell_len(text)) for text, width in zip(row, widths, strict=True))
        print("  ".join(g + t if right else t + g for t, g, right in zip(row, gaps, numeric, strict=True)).rstrip())
    if len(shown) > TABLE_ROWS:
        print(f"Only the first {TABLE_ROWS} rows are shown. For all, use {for_all}.")


def print_csv(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    guard = sys.stdout.isatty()
    writer.writerow(columns)
    writer.writerows([terminal_safe(v) if isinstance(v, str) else v for v in row] if guard else row for row in rows)


def print_json(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {str(key): plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        if isinstance(value, Decimal) and value.as_tuple().exponent == 0:
            return int(value)
        if isinstance(value, float | Decimal):
            return float(value) if math.isfinite(value) else None
        return value

    print("[", end="")
    for i, row in enumerate(rows):
        print(",\n " * bool(i) + json.dumps(plain(dict(zip(columns, row, strict=True))), default=str), end="")
    print("]")


@contextmanager
def progress() -> Iterator[None]:
    """The package's log on standard error: in a terminal a spinner and each step's bar, and plain lines elsewhere."""
    logger = logging.getLogger("forecaster")
    with _spinner() if sys.stderr.isatty() else nullcontext(PlainLines()) as handler:
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
        try:
            yield
        finally:
            logger.removeHandler(handler)


class PlainLines(logging.StreamHandler):
    def format(self, record: logging.LogRecord) -> str:
        return terminal_safe(record.getMessage())


@contextmanager
def _spinner() -> Iterator[logging.Handler]:
    from rich.console import Console
    from rich.text import Text

    console = Console(stderr=True, markup=False, emoji=False, highlight=False)
    lines: dict[str, str] = {"": ""}  # by step. The first is for whatever has no bar

    class Shown(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if console.is_terminal and record.levelno == logging.INFO:
                step, share = getattr(record, "bar", ("", 0))
                bar = ("█" * int(share * BAR_WIDTH)).ljust(BAR_WIDTH, "░") + " " if step else ""
                lines[step] = bar + terminal_safe(record.getMessage())
                if share >= 1:
                    del lines[step]
                status.update(Text("\n".join(lines.values())))
            else:
                console.print(terminal_safe(record.getMessage()), soft_wrap=True)

    with console.status("Starting") as status:
        yield Shown()
