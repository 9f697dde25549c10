"""The units that stock, open orders and lead times are given in."""

import math
import re

from forecaster.periods import MEAN_YEAR, MONTHS_IN_YEAR, WEEK
from forecaster.sources.columns.wording import vocabulary, words_of

SINGLES = vocabulary(
    """unit units each ea pc pcs pce piece pieces stk st stück stueck pza ud uds шт single singles item items no nos
    bottle bottles btl can cans jar jars tin tins bag bags roll rolls pair pairs set sets loaf loaves
    kg kgs kilo kilos kilogram kilograms lb lbs l ltr litre litres liter liters m metre metres meter meters"""
)
"""What the sales are taken to count."""
SMALL_MEASURES = vocabulary("g gr gram grams ml cl oz")  # the sales count these only if the whole table does
PACKAGES = vocabulary(
    """case cases cs box boxes bx carton cartons ctn ctns crate crates tray trays pack packs pk pkg package packages
    bundle bundles outer outers karton kartons krt kiste kisten ve colis caja cajas"""
)
DOZENS = vocabulary("dozen dozens doz dz")
DOZEN = 12
WORKING_DAYS = 5  # in a week
TIMES = (
    dict.fromkeys(vocabulary("day days d tag tage tagen jour jours dias"), 1.0)
    | dict.fromkeys(vocabulary("week weeks wk wks w woche wochen semaine semaines semanas"), float(WEEK))
    | dict.fromkeys(vocabulary("month months mo mth mths m monat monate mois meses"), MEAN_YEAR / MONTHS_IN_YEAR)
    | dict.fromkeys(vocabulary("hour hours h hr hrs stunden"), 1 / 24)
    | dict.fromkeys(vocabulary("working business work workdays werktage arbeitstage"), WEEK / WORKING_DAYS)
)
"""In days."""


def days_in(unit: str) -> float:
    """NaN if it is no span of time. Of `working days`, each word counts."""
    return math.prod(TIMES.get(word, math.nan) for word in words_of(unit) if word != "calendar")


def singles_in(unit: str) -> float:
    """NaN if that is not known, and 0 for a package whose size it does not say. `Case of 12` and `CS12` do."""
    words = set(re.findall(r"[^\W\d_]+|\d+", " ".join(words_of(unit.replace("(s)", ""))))) - {"of", "x"}
    sizes = [int(word) for word in words if word.isdecimal()]
    if words & PACKAGES:
        return float(sizes[0]) if len(sizes) == 1 and not words & SMALL_MEASURES else 0.0
    if words and words <= DOZENS:
        return DOZEN
    return 1.0 if words <= SINGLES else math.nan
