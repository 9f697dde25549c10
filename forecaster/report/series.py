"""Finding series, and what the page shows about each."""

import math
from collections import defaultdict
from typing import Any

from forecaster.periods import WEEK, YEAR, to_date, to_day
from forecaster.planning.orders.table import projections
from forecaster.report.page_data import PageData, Row
from forecaster.uncertainty.levels import CENTRAL_LEVELS, column_of
from forecaster.warehouse.snapshot import Snapshot
from forecaster.warehouse.views.phrases import by_period, sold_columns

LISTED = "series_id, described, status, level, rmse, bias, naive_rmse, against_naive"
SHOWN = 50
# By units lost, so that a series that hardly sells cannot lead on its ratio alone.
AGAINST_NAIVE = "greatest(rmse - naive_rmse, 0) DESC, against_naive DESC"
PAST_AGES = (1, WEEK, 2 * WEEK, 4 * WEEK, 8 * WEEK)  # the earlier forecasts to show, in days before the latest
PAST_WHYS = 28  # runs
LONG_PERIOD_YEARS = 4  # of weekly or monthly sales to show
RECENT_ERRORS = "horizon_from, horizon_to, recent_rmse AS rmse, naive_rmse, base_rmse AS bases"
CHANGES = "date, previous_as_of, change, new_sales, plan, override, rest"
RANGES = ", ".join(map(column_of, CENTRAL_LEVELS))
VIEWS = {
    "forecast": ("forecasts", f"forecast, {RANGES}, model_forecast", "date"),
    "why": (
        "why",
        "usual, weekday, season, promo, price, events, occasion, launch, override, override_reason, totals, rivals",
        "date",
    ),
    "lead_time": ("lead_time_demand", "days, forecast, p50, p90, p95, p99", "days"),
    "models": ("models", "model, status, reason, fitted_on, parameters, ljung_box_p", "model"),
    "orders": ("orders", "* EXCLUDE (series_id, as_of)", "series_id"),
    "launches": ("launches", "* EXCLUDE (series_id)", "series_id"),
    "risks": ("event_risk", "event, probability", "event"),
}


def search(data: PageData, text: str, limit: int | None = SHOWN) -> Row:
    """The series that hold every word. First those whose whole key or product is typed, then the best sellers."""
    named = ", ".join(f"list_has_all(words_in($text), words_in({name})) DESC" for name in ("series_id", "product"))
    found = data.rows(
        f"""
        SELECT {LISTED}, count(*) OVER () AS total
        FROM listing
        WHERE len(list_filter($wanted::VARCHAR[], lambda word: NOT contains(words, plain(word)))) = 0
        ORDER BY lower(series_id) = lower($text) DESC, {f"{named}," if text.strip() else ""} level DESC, series_id
        LIMIT $limit
        """,
        wanted=text.split(),
        text=text.strip(),
        limit=limit,
    )
    return _counted(found)


def in_group(data: PageData, values: dict[str, str], limit: int | None = SHOWN) -> Row:
    """The series whose describing columns have these values, the worst against naive first. "" stands for none."""
    describing = data.manifest.sales_store.describing
    tests = [f"coalesce(described[{describing.index(n) + 1}], '') = ${n}" for n in values if n in describing]
    if len(tests) < len(values):
        return _counted([])
    chosen = f"FROM listing WHERE {' AND '.join(['true', *tests])} ORDER BY {AGAINST_NAIVE}, series_id LIMIT $limit"
    return _counted(data.rows(f"SELECT {LISTED}, count(*) OVER () AS total {chosen}", limit=limit, **values))


def worst_of_groups(data: PageData, count: int) -> list[Row]:
    """The worst of each store and category come before any second worst."""
    describing = data.manifest.sales_store.describing
    groups = [f"described[{describing.index(name) + 1}]" for name in ("store", "category") if name in describing]
    rank = f"row_number() OVER (PARTITION BY {', '.join(groups) or 1} ORDER BY {AGAINST_NAIVE}, series_id)"
    return data.rows(f"SELECT series_id, {rank} AS rank FROM listing QUALIFY rank <= {count} ORDER BY rank, series_id")


def _counted(found: list[Row]) -> Row:
    totals = [row.pop("total") for row in found]
    return {"total": totals[0] if totals else 0, "series": found}


def details(data: PageData, names: list[str], days: int = 2 * YEAR, nights: int = 60) -> list[Row]:
    """With `days` of sales, and the weights of at most `nights` runs. A name that is no series is left out."""
    listed = data.rows("SELECT * EXCLUDE (words) FROM listing WHERE series_id IN $names ORDER BY 1", names=names)
    if not listed or data.manifest.as_of is None:
        return []
    names = [row["series_id"] for row in listed]
    data.verify(names)
    runs = data.manifest.history_days

    def of_runs(view: str, columns: str, order: str, as_ofs: list[int]) -> dict[str, list[Row]]:
        return _by_series(data, names, data.view_for(view, names, as_ofs), columns, order)

    tables = {key: _by_series(data, names, *view) for key, view in VIEWS.items()}
    tables["errors"] = of_runs("accuracy", RECENT_ERRORS, "horizon_from", [data.manifest.as_of])
    tables["changes"] = of_runs("forecast_changes", CHANGES, "date", runs[-2:])
    tables["past_why"] = of_runs("why_history", "* EXCLUDE (series_id, as_of)", "date", runs[-1 - PAST_WHYS :])
    past = of_runs("forecast_history", "as_of, date, forecast", "as_of, date", _past(runs))
    weights = of_runs("weights", "as_of, horizon_from, model, weight", "as_of, model", _spread(runs, nights))
    sales = _sales(data, listed, days)
    quantities = {name: own[0]["quantity"] for name, own in tables["orders"].items() if not own[0]["problem"]}
    stocks = projections(Snapshot(data.storage, data.manifest), data.stock, quantities)
    prices = _latest_prices(data, names)
    return [
        row
        | {key: table[name] for key, table in tables.items()}
        | {key: _columns(tables[key][name]) for key in ("forecast", "why", "past_why", "changes")}
        | {
            "as_of": to_date(data.manifest.as_of),
            "sales": sales[name],
            "stock": stocks.get(name),
            "price": prices.get(name),
        }
        | {"past": _paths(past[name]), "weights": _trail(weights[name])}
        for name, row in zip(names, listed, strict=True)
    ]


def _by_series(
    data: PageData, names: list[str], table: str, columns: str, order: str, **values: Any
) -> dict[str, list[Row]]:
    # A plain list of values is what lets DuckDB skip row groups.
    keys = {f"name{i}": name for i, name in enumerate(names)}
    sql = f"SELECT series_id, {columns} FROM {table} WHERE series_id IN (${', $'.join(keys)}) ORDER BY {order}"
    grouped = defaultdict(list)
    for row in data.rows(sql, **keys, **values):
        grouped[row.pop("series_id")].append(row)
    return grouped


def _latest_prices(data: PageData, names: list[str]) -> dict[str, float]:
    """Outside promos, as for the days to come."""
    drivers = data.manifest.sales_store.drivers
    if "price" not in drivers:
        return {}
    is_regular = "coalesce(promo, 0) = 0" if "promo" in drivers else "true"
    priced = f"(FROM sales WHERE price > 0 AND {is_regular} AND date BETWEEN $last - $held AND $last)"
    rows = _by_series(data, names, priced, "price", "date", last=to_date(data.manifest.as_of or 0), held=YEAR)
    return {name: float(f"{own[-1]['price']:.7g}") for name, own in rows.items()}


def _columns(rows: list[Row]) -> dict[str, list]:
    return {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}


def _past(runs: list[int]) -> list[int]:
    earlier = runs[:-1]
    return sorted({min(earlier, key=lambda day: abs(runs[-1] - age - day)) for age in PAST_AGES if earlier})


def _spread(days: list[int], most: int) -> list[int]:
    """Evenly spaced, and always with the last."""
    return days[:: -math.ceil(len(days) / most)][::-1]


def _paths(rows: list[Row]) -> list[Row]:
    paths = defaultdict(list)
    for row in rows:
        paths[row["as_of"]].append(row)
    return [
        {"as_of": as_of, "first": path[0]["date"], "forecast": [row["forecast"] for row in path]}
        for as_of, path in paths.items()
    ]


def _trail(rows: list[Row]) -> Row:
    """The nights, and by band and model a weight for each of them."""
    nights = {night: i for i, night in enumerate(sorted({row["as_of"] for row in rows}))}
    bands: dict[int, dict[str, list[float]]] = defaultdict(dict)
    for row in rows:
        trail = bands[row["horizon_from"]].setdefault(row["model"], [0.0] * len(nights))
        trail[nights[row["as_of"]]] = round(row["weight"], 3)
    return {"nights": list(nights), "bands": bands}


def _sales(data: PageData, listed: list[Row], days: int) -> dict[str, Row]:
    """A value for each period up to as_of, as the models take it: None where demand was not seen."""
    manifest = data.manifest
    period = manifest.period
    last = period.last_known(manifest.as_of or 0, manifest.sales_store.period)
    earliest = last + 1 - (days if period.is_day else LONG_PERIOD_YEARS * period.rhythm.year)
    promoted = "promo > 0" if "promo" in manifest.sales_store.drivers else "false"
    promoted = promoted if period == manifest.sales_store.period else f"bool_or({promoted})"
    selected = f"SELECT series_id, {sold_columns(manifest)}, {promoted} AS promoted"
    rows = f"({selected} FROM (FROM sales WHERE date >= $since) {by_period(manifest)})"
    columns = "date, CASE WHEN NOT unseen THEN sales END AS seen, promoted"
    names = [row["series_id"] for row in listed]
    sold = _by_series(data, names, rows, columns, "date", since=to_date(period.first_day(earliest)))
    gaps = {(row["store"] or "", row["date"]) for row in data.rows("FROM unknown_days")}
    absent = manifest.absent_sales

    def filled(series: Row) -> Row:
        store = dict(zip(manifest.sales_store.describing, series["described"], strict=True)).get("store") or ""
        launch = period.number(to_day(series["first_sale"])) if series["first_sale"] else last
        dates = [period.to_date(number) for number in range(min(max(earliest, launch), last), last + 1)]
        rows = {row["date"]: row for row in sold[series["series_id"]]}
        return {
            "values": [rows[day]["seen"] if day in rows else None if (store, day) in gaps else absent for day in dates],
            "promos": [i for i, day in enumerate(dates) if day in rows and rows[day]["promoted"]],
        }

    return {series["series_id"]: filled(series) for series in listed}
