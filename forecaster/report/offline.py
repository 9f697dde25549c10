"""The Forecasts page as one file that needs no server."""

from datetime import date
from pathlib import Path

from forecaster.periods import YEAR
from forecaster.report.document import forecasts_page, packed
from forecaster.report.overview import judged, overview
from forecaster.report.page_data import PageData
from forecaster.report.planner import LISTS, all_rows
from forecaster.report.series import details, search
from forecaster.warehouse.storage.storage import Storage
from forecaster.warehouse.views.queries import replacing

EMBEDDED = 120  # series
DAYS = YEAR  # of sales, for each
NIGHTS = 26  # of weights


def write_report(warehouse: str, out: Path) -> None:
    """The file holds the details of the worst series, and of the best sellers up to EMBEDDED series in all."""
    data = PageData(Storage(warehouse))
    figures = judged(overview(data), date.today())
    ranked = [*(row for rows in figures["worst"].values() for row in rows), *search(data, "", EMBEDDED)["series"]]
    names = list(dict.fromkeys(row["series_id"] for row in ranked))[:EMBEDDED]
    lists = {name: packed(all_rows(data, name)) for name in LISTS}
    page = forecasts_page({"overview": figures, "series": details(data, names, DAYS, NIGHTS), "lists": lists})
    with replacing(out) as path:
        path.write_text(page.html, "utf-8")
