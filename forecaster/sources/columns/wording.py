"""What the words in a column's name say about it, where the name as a whole is not a usual one."""

import re

from forecaster.sources.columns.names import fold, role_of
from forecaster.sources.table import Column


def vocabulary(text: str) -> frozenset[str]:
    return frozenset(map(fold, text.split()))


NUMBERING = vocabulary("id no nr nbr num number nummer ref reference code номер")
ORDER = vocabulary("order receipt ticket transaction trans txn invoice bill check basket sale bon beleg чек чека")
LINE = vocabulary("line lines lineitem order ordered")
PRODUCT = vocabulary("product item lineitem article artikel menu variant variation seller")
NAMING = vocabulary("name title description")
WHOLE_NAMES = {"product": vocabulary("номенклатура товар"), "product_code": vocabulary("артикул")}
QUANTITY = vocabulary("qty quantity units sold cnt pieces pcs menge stückzahl quantité cantidad количество кол")
# Beside a word for a quantity, these make it some other quantity than that sold.
OTHER_QUANTITY = vocabulary(
    """per stock inventory hand available remaining reserved received purchased returned return returns refunded
    refund cancelled canceled void voided waste wasted forecast planned target lag min max pack case b2b out by"""
)
MONEY = vocabulary("revenue turnover amount value total sum gross net sales umsatz betrag montant importe сумма")
PRICES = vocabulary(
    """price prices cost costs preis prix precio prezzo цена tax vat discount margin profit spend average avg percent
    percentage pct conversion"""
)
VISITS = vocabulary(
    """session sessions visitor visitors visits views pageviews clicks impressions footfall traffic customers guests
    transactions orders besucher kunden"""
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
    """Find the order's number, and a product where no column has the usual name of one."""
    has_product = any(column.role in ("series", "product", "product_code") for column in columns)
    for column in columns:
        role = None if column.role else _role_by_words(column)
        if role == "order" or (role and not has_product):
            column.play(role)


def _role_by_words(column: Column) -> str | None:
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
    if words & PRODUCT and words <= PRODUCT | LINE | NAMING:
        return "product"
    return next((role for role, names in WHOLE_NAMES.items() if fold(column.name) in names), None)
