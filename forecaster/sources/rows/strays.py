"""Find dates that cannot belong with the rest, such as 1900-01-01 or a mistyped year."""

from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise
from statistics import median

from forecaster.periods import LEAP_YEAR, WEEK

EARLIEST = date(1971, 1, 1)
LATEST = date(2098, 12, 31)
LONGEST_PLAN = timedelta(10 * LEAP_YEAR)


@dataclass(frozen=True)
class Span:
    """Rows outside `first` to `last` are stray, and so are sales after `last_sale`."""

    first: date = EARLIEST
    last_sale: date = LATEST
    last: date = LATEST

    def excludes(self, day: str, sales: str) -> str:
        return (
            f"({day} NOT BETWEEN DATE '{self.first}' AND DATE '{self.last}' "
            f"OR ({day} > DATE '{self.last_sale}' AND {sales} IS NOT NULL))"
        )


def believable_span(sold: dict[date, int], today: date) -> Span:
    """`sold` counts the rows with sales on each day.

    The days fall into runs with long gaps between them. A small run at either end is stray when it is far off and
    thinner than a usual day, or in the future. A shop that reopens after the winter has neither mark.
    """
    days = sorted(sold)
    if not days:
        return Span()
    gaps = [(later - earlier).days for earlier, later in pairwise(days)]
    usual_gap = sorted(gaps)[(len(gaps) - 1) // 2] if len(gaps) > 2 else 1
    runs = [[days[0]]]
    for day, gap in zip(days[1:], gaps, strict=True):
        if gap > usual_gap * (WEEK if day > today + timedelta(1) else 31):
            runs.append([])
        runs[-1].append(day)
    sizes = [sum(sold[day] for day in run) for run in runs]
    body = runs[sizes.index(max(sizes))]
    usual_rows = median(sold[day] for day in body)

    def is_stray(index: int, gap: timedelta, least_gap: int) -> bool:
        run = runs[index]
        size = sizes[index]
        if run[0] > today + timedelta(1) >= body[0]:
            return True
        if size > max(3, sum(sizes) / 100) or gap.days <= least_gap:
            return False
        return size / len(run) < usual_rows / 2 or (usual_rows < 4 and gap.days > 300) or gap.days > 3 * LEAP_YEAR

    first = body[0]
    last = body[-1]
    for index in range(runs.index(body) + 1, len(runs)):
        if not is_stray(index, runs[index][0] - last, 31):
            last = runs[index][-1]
    for index in reversed(range(runs.index(body))):
        if not is_stray(index, first - runs[index][-1], 2 * LEAP_YEAR):
            first = runs[index][0]
    return Span(max(EARLIEST, first - timedelta(2 * LEAP_YEAR)), last, min(LATEST, last + LONGEST_PLAN))
