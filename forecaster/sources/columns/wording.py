"""What the words in a column's name say about it, where the name as a whole is not a usual one."""

import math
import re

from forecaster.periods import MEAN_YEAR, MONTHS_IN_YEAR, WEEK
from forecaster.sources.columns.names import fold, rank_of, role_of
from forecaster.sources.table import Column


def vocabulary(text: str) -> frozenset[str]:
    return frozenset(map(fold, text.split()))


NUMBERING = vocabulary("id no nr nbr num number nummer ref reference code código n номер")
ORDER = vocabulary(
    """order receipt ticket transaction trans txn invoice bill check basket sale
    bon beleg bestellung commande facture pedido factura чек чека"""
)
LINE = vocabulary("line lines lineitem order ordered")
PRODUCT = vocabulary("product item lineitem article artikel menu variant variation seller")
NAMING = vocabulary("name title description")
WHOLE_NAMES = {
    "product": vocabulary("description désignation libellé bezeichnung descripción descrizione номенклатура товар"),
    "product_code": vocabulary("артикул"),
}
VARIANT = vocabulary("variant variation variante")
TENDERS = vocabulary("cash card tips change bar ec karte espèces cb efectivo tarjeta contanti")  # as a whole name
QUANTITY = vocabulary("qty quantity units sold cnt pieces pcs uds menge stückzahl quantité cantidad количество кол")
# Beside a word for a quantity, these make it some other quantity than that sold.
OTHER_QUANTITY = vocabulary(
    """per stock inventory hand available remaining reserved received purchased returned return returns refunded
    refund cancelled canceled void voided waste wasted forecast planned target lag min max pack case b2b out by"""
)
MONEY = vocabulary(
    """revenue turnover takings refunds discounts amount value total sum gross net sales
    umsatz betrag montant importe сумма"""
)
CURRENCIES = vocabulary("dollars euros usd eur gbp")
PRICES = vocabulary(
    """price prices cost costs preis prix precio prezzo цена tax vat discount margin profit spend average avg percent
    percentage pct conversion"""
)
VISITS = vocabulary(
    """session sessions visitor visitors visits views pageviews clicks impressions footfall traffic customers guests
    transactions orders receipts tickets covers besucher kunden bons couverts comensales"""
)


def words_of(name: str) -> list[str]:
    """`TransactionNo` and `Transaction #` are both transaction, no."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).replace("#", " no ").replace("%", " percent ")
    return [fold(word) for word in re.findall(r"[^\W_]+", spaced)]


def says(column: Column, *vocabularies: frozenset[str]) -> bool:
    return any(known.intersection(words_of(column.name)) for known in vocabularies)


def names_a_quantity(column: Column) -> bool:
    return says(column, QUANTITY) and not says(column, OTHER_QUANTITY, PRICES, NUMBERING)


def assign_parts_by_words(columns: list[Column]) -> None:
    """Find the order's number, and the product. Beside a product's usual name, another only stands in for its code."""
    roles = {column.role for column in columns}
    has_variants = any(VARIANT & set(words_of(column.name)) for column in columns)
    for position, column in enumerate(columns):
        role = None if column.role else _role_by_words(column, has_variants)
        if role == "product" and "product_code" in roles:
            column.play("stand_in")
        elif role in ("order", "variant") or (role and not roles & {"series", "product", "product_code"}):
            column.play(role, rank_of("") + position)  # after every usual name


def _role_by_words(column: Column, has_variants: bool) -> str | None:
    words = set(words_of(column.name))
    last_step = role_of(column.name.rpartition("/")[2])  # of a path such as Order Lines/Product
    if words & ORDER and words & NUMBERING and words <= ORDER | NUMBERING:
        return "order"
    if "sku" in words and words - {"sku"} <= PRODUCT | LINE:
        return "product_code"
    if last_step in ("product", "product_code"):
        return last_step
    if column.holds_numbers and column.sample:
        return None
    if words & VARIANT and words <= VARIANT | NAMING | {"product"}:
        return "variant"
    if words == {"name"} and has_variants:  # without them, it may be the customer's
        return "product"
    if words & PRODUCT and words <= PRODUCT | LINE | NAMING:
        return "product"
    return next((role for role, names in WHOLE_NAMES.items() if fold(column.name) in names), None)


SINGLES = vocabulary(
    """unit units each ea pc pcs pce piece pieces stk st stück stueck pza ud uds шт single singles item items no nos
    bottle bottles btl can cans jar jars tin tins bag bags roll rolls pair pairs set sets loaf loaves
    kg kgs kilo kilos kilogram kilograms lb lbs l ltr litre litres liter liters m metre metres meter meters"""
)
"""What the sales are taken to count."""
SMALL_MEASURES = vocabulary("g gr gram grams ml cl oz")  # the sales count these only if the whole table does
PACKAGES = vocabulary(
    """case cases cs box boxes bx carton cartons ctn ctns crate crates tray trays pack packs pk pkg package packages
    bundle bundles outer outers karton kartons krt kiste kisten ve vpe colis caja cajas"""
)
DOZENS = vocabulary("dozen dozens doz dz")
DOZEN = 12
WORKING_DAYS = 5  # in a week
TIMES = (
    dict.fromkeys(vocabulary("day days d tag tage tagen jour jours dias"), 1.0)
    | dict.fromkeys(vocabulary("week weeks wk wks w woche wochen semaine semaines semanas"), float(WEEK))
    | dict.fromkeys(vocabulary("month months mo mth mths m monat monate mois meses"), MEAN_YEAR / MONTHS_IN_YEAR)
    | dict.fromkeys(vocabulary("year years yr yrs jahr jahre"), MEAN_YEAR)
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
