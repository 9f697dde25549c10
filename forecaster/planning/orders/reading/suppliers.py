"""The suppliers' terms fill the stock's empty cells, and their finished deliveries show how late they really are."""

import re

import numpy as np
import pandas as pd

from forecaster.periods import WEEK, YEAR, Period
from forecaster.planning.orders.reading.columns import ITEM_STATES, SUPPLIERS_TERMS
from forecaster.planning.orders.reading.lines import Lines, doubt, on_line, worded
from forecaster.planning.orders.schedule import EVERY_DAY, is_among, lead_times
from forecaster.planning.orders.shelf import DELAYS
from forecaster.sources.columns.described import IN_MONEY
from forecaster.sources.columns.names import fold
from forecaster.sources.columns.wording import singles_in, words_of
from forecaster.text.messages import shown

DAY_NAMES = [
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"],
    ["montag", "dienstag", "mittwoch", "donnerstag", "freitag", "samstag", "sonntag"],
    ["lundi", "mardi", "mercredi", "jeudi", "vendredi", "samedi", "dimanche"],
    ["lunes", "martes", "miércoles", "jueves", "viernes", "sábado", "domingo"],
]
SETS_OF_DAYS = dict.fromkeys(("daily", "everyday", "any", "anyday", "all", "taglich"), EVERY_DAY) | {
    "weekdays": 0b11111
}
THROUGH = re.compile(r"\s*[-–]\s*|\s+(?:to|through|bis)\s+")
JOINING = ("and", "und", "et", "y", "every")
BARE_MINIMUMS = (["minimum"], ["minimum", "order"], ["min", "order"])
LEAST_FINISHED = 3  # deliveries, from which a supplier's record counts
MOST_FINISHED = 40  # the latest, within a year


def weekdays_in(text: str) -> float:
    """Of `Mon Thu`, `Mo-Fr` or `daily`. NaN if it cannot be read, as numbers cannot: weeks begin on different days."""
    if fold(text) in SETS_OF_DAYS:
        return SETS_OF_DAYS[fold(text)]
    words = re.findall(r"[\w-]+", THROUGH.sub("-", text.lower().replace(".", " ")))
    spans = [word.split("-") for word in words if word not in JOINING]
    for names in DAY_NAMES:
        days = [[_day_named(word, names) for word in span] for span in spans]
        if days and min(map(min, days)) >= 0:
            listed = {day for span in days for day in span}
            for first, last in (span for span in days if len(span) == 2):
                listed |= {(first + later) % WEEK for later in range((last - first) % WEEK)}
            return sum(2**day for day in listed)
    return np.nan


def _day_named(word: str, names: list[str]) -> int:
    """Or -1."""
    fitting = [day for day, name in enumerate(names) if fold(f"{name}s").startswith(fold(word))]
    return fitting[0] if len(fitting) == 1 else -1


def _folded(names: pd.Series) -> pd.Series:
    return worded(names, lambda name: fold(name).lstrip("0") or name).fillna("")


def fill_terms(items: pd.DataFrame, stores: pd.Series, suppliers: Lines) -> None:
    """`stores` holds each item's. A row for the supplier and that store comes before the supplier's general one."""
    rows = suppliers.rows
    for name in ("order_days", "delivery_days"):
        days = worded(rows[name], weekdays_in).astype(float)
        doubt(rows, rows[name].notna() & days.isna(), f"{name} cannot be read: " + rows[name].astype(str))
        rows[name] = days
    suppliers.apply_rules()
    doubt(
        rows, suppliers.states(ITEM_STATES).isin(["stopped", "unsellable"]), "its status is " + rows.status.astype(str)
    )
    is_in_cases = worded(rows.min_quantity_unit, singles_in).fillna(1) != 1
    doubt(rows, is_in_cases & (rows.min_quantity > 0), "min_quantity has to count single units")
    if words_of(header := suppliers.listing.headers.get("min_value", "")) in BARE_MINIMUMS and not IN_MONEY.search(
        header
    ):
        doubt(rows, rows.min_value > 0, f"{shown(header)} may be money or units: name it min_value or min_quantity")
    doubt(rows, rows.stranger.notna(), worded(rows.stranger, lambda name: f"the sales have no column {shown(name)}"))
    rows["store"] = _folded(rows.named.map(lambda named: dict(named or ()).get("store")))
    is_astray = (rows.store != "") & ~rows.store.isin(_folded(stores))
    has_a_slip = _folded(rows.supplier).isin(_folded(rows.supplier[is_astray]))
    doubt(rows, has_a_slip & (rows.store == ""), "another row names a store that the sales lack, and may be meant")
    rows = rows[rows.supplier.notna()].assign(name=_folded(rows.supplier)).drop_duplicates("content")
    doubt(rows, rows.duplicated(["name", "store"], keep=False), "it has two rows that differ")
    rows["problem"] = "in its supplier's terms" + rows.line.map(on_line).astype(object) + ", " + rows.problem
    terms = rows.drop_duplicates(["name", "store"]).set_index(["name", "store"])[
        ["supplier", "problem", *SUPPLIERS_TERMS]
    ]
    names = _folded(items.supplier)
    own, general = (
        terms.reindex(zip(names, at, strict=True)).set_axis(items.index) for at in (_folded(stores), [""] * len(items))
    )
    found = own.where(own.notna(), general)
    found["working_days"] = own.working_days.where(own.lead_time.notna(), general.working_days)
    is_known = found.supplier.notna()
    doubt(
        items,
        items.supplier.notna() & ~is_known,
        worded(items.supplier, lambda name: f"the suppliers have no row for {shown(name)}, or none for this store"),
    )
    doubt(items, found.problem.notna(), found.problem)
    items["supplier"] = found.supplier.where(is_known, items.supplier)
    found["working_days"] = found.working_days.where(items.lead_time.isna())
    items[SUPPLIERS_TERMS] = items[SUPPLIERS_TERMS].fillna(found[SUPPLIERS_TERMS].astype(float))
    has_days = items.order_days.notna() | items.delivery_days.notna()
    items["review"] = items.review.mask(items.review.isna() & has_days, 1)
    items["has_terms"] = is_known
    doubt(items, (items.min_value > 0) & items.unit_cost.isna(), "its supplier has a min_value, so it needs unit_cost")


def learn_delays(items: pd.DataFrame, finished: pd.DataFrame, period: Period, today: int) -> list[str]:
    """Gives the items their `delays`, from lines with `series_id`, `supplier` and both dates. Returns notes."""
    of_item = items[items.index.notna()].reindex(finished.series_id).set_axis(finished.index)
    lines = finished.assign(name=_folded(finished.supplier.where(finished.supplier.notna(), of_item.supplier)))
    names = _folded(items.supplier)
    terms = ["lead_time", "working_days", "delivery_days"]
    of_supplier = items[terms].groupby(names.to_numpy()).first().reindex(lines.name).set_axis(lines.index)
    terms_then = of_item[terms].where(_folded(of_item.supplier) == lines.name, of_supplier)
    ordered = period.number(lines.ordered_on.to_numpy(np.int64))
    promised = ordered + lead_times(terms_then, ordered[:, None], period)[:, 0]
    if period.is_day:
        promised += is_among(terms_then.delivery_days.to_numpy()[:, None], promised[:, None] + np.arange(WEEK)).argmax(
            axis=1
        )
    lines["delay"] = period.number(lines.received_on.to_numpy(np.int64)) - promised
    is_usable = (lines.name != "") & lines.name.isin(names) & lines.received_on.between(today - YEAR, today + 1)
    lines = lines[is_usable & (lines.received_on >= lines.ordered_on)].sort_values("received_on")
    deliveries = lines.groupby(["name", "received_on", "ordered_on"]).delay.median()  # an order's lines count once
    delays = {}
    notes = []
    for name, own in deliveries.groupby("name").tail(MOST_FINISHED).groupby("name"):
        if len(own) >= LEAST_FINISHED:
            delays[name] = np.quantile(own, (np.arange(DELAYS) + 0.5) / DELAYS, method="inverted_cdf").round().tolist()
            if any(delays[name]):
                notes.append(
                    f"The last {len(own)} deliveries of {shown(items.supplier[names == name].iloc[0])} came from "
                    f"{own.min():+.0f} to {own.max():+.0f} {period.unit}s after the stated lead time, "
                    "and its orders allow for that."
                )
    items["delays"] = [delays.get(name) for name in names]
    items["lead_time"] = items.lead_time.mask(items.lead_time.isna() & names.isin(delays), 0)
    return notes
