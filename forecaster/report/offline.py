"""The Forecasts page as one file that needs no server."""

from datetime import date
from itertools import chain
from pathlib import Path

from forecaster.periods import YEAR
from forecaster.report.document import forecasts_page, packed
from forecaster.report.overview import judged, overview
from forecaster.report.page_data import PageData
from forecaster.report.planner import LISTS, all_rows, sheets
from forecaster.report.series import details, worst_of_groups
from forecaster.warehouse.storage.storage import Storage
from forecaster.warehouse.views.queries import replacing

EMBEDDED = 400  # series with their details
LISTED = 100_000  # series that can be found, with their records
OF_EACH_GROUP = 3
DAYS = YEAR  # of sales, for each
NIGHTS = 26  # of weights


def write_report(warehouse: str, out: Path) -> None:
    """It holds the details of the series that its lists name, then of each group's worst, then of the best sellers."""
    data = PageData(Storage(warehouse))
    figures = judged(overview(data), date.today())
    listed = data.rows(f"FROM listing ORDER BY level DESC, series_id LIMIT {LISTED}")
    orders = figures["orders"]
    ranked = [*figures["worst"].values(), orders["outlook"], orders["listed"], figures["planner"]["launches"]]
    ranked += [worst_of_groups(data, OF_EACH_GROUP), listed]
    known = {row["series_id"] for row in data.rows("SELECT series_id FROM listing")}
    names = [name for name in dict.fromkeys(row["series_id"] for row in chain(*ranked)) if name in known][:EMBEDDED]
    lists = {name: all_rows(data, name) for name in LISTS} | {"series": listed, "sheets": sheets(data)}
    series = [(own["series_id"], packed(own)) for own in details(data, names, DAYS, NIGHTS)]
    held = {"series": series, "lists": {name: packed(rows) for name, rows in lists.items()}}
    page = forecasts_page({"overview": figures, "listed": len(listed), **held})
    with replacing(out) as path:
        path.write_text(page.html, "utf-8")
