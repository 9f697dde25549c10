"""The usual names of columns, whatever their case, spacing and accents."""

import re
import unicodedata

from forecaster.text.sql import literal

# Within a role, an earlier name wins. The order is part of what keeps a series' key the same from night to night.
NAMES = {
    "date": """date ds salesdate saledate businessdate businessday tradingdate transactiondate orderdate invoicedate
        calendardate dates datetime timestamp day dt soldat soldon createdat datum fecha data giorno jour tag dia
        time period week month purchasedate dateoforder dateofsale datesold dateordered orderedat datecreated
        createdon дата""",
    "sales": """sales qty quantity units unitssold unitsales qtysold quantitysold soldqty soldquantity soldunits
        salesqty salesquantity salesunits saleqty itemssold orderqty qtyordered orderquantity quantityordered netqty
        netquantity dailysales menge absatz quantite qte ventes cantidad unidades ventas quantita vendite quantidade
        vendas aantal""",
    "maybe_sales": "y demand sold sale pieces pcs anzahl volume count orders target",
    "series": "seriesid uniqueid timeseriesid tsid series",
    "store": """storeid storenbr storeno storenumber storecode shopid locationid branchid outletid siteid store shop
        location branch outlet site storename shopname warehouseid warehouse filiale magasin tienda negozio loja""",
    "product_code": """productid sku skuid skucode itemid itemnbr itemno itemnumber itemcode productcode productno
        productnumber productsku articleid articleno articlenumber articlecode stockcode artikelnummer artikelnr
        artnr plu upc ean gtin barcode asin""",
    "product": """product item article productname itemname articlename artikel produkt produit producto articulo
        prodotto articolo produto""",
    "category": """category productcategory itemcategory categoryname categoryid catid department dept deptid family
        productgroup kategorie warengruppe categorie categoria""",
    "price": "price unitprice sellprice sellingprice saleprice salesprice priceperunit preis prix precio prezzo preco",
    "promo": "promo promotion onpromotion onpromo ispromo promoflag ispromotion promoted aktion",
    "open": "open isopen storeopen shopopen",
    "closed": "closed isclosed storeclosed",
    "stockout": "stockout outofstock oos isstockout stockoutflag soldout",
    "event": "event eventname eventname1",
    "holiday": "holiday isholiday publicholiday stateholiday bankholiday holidayflag holidayname feiertag",
    "money": "revenue amount turnover value salesamount salesvalue netsales grosssales totalsales umsatz",
    "total": """total totals grandtotal subtotal sum summe gesamt gesamtergebnis totale totaal eindtotaal
        итого всего 合計 合计""",
    "order": """orderid receiptid receiptno ticketid ticketnumber invoiceno transactionid receipt ticket invoice
        transaction bestelnummer""",
    "incidental": """index unnamed0 indexlevel0 row rowid line lineid note notes comment comments remark remarks weekday
        dayofweek dow year quarter hour customer customerid cashier
        payment paymentmethod paymenttype tender till currency unit uom stock inventory onhand
        cost tax vat return returns isreturn returned refund""",
}
_RANKED = {name: (role, rank) for role, names in NAMES.items() for rank, name in enumerate(names.split())}

TOTAL = (
    r"(?:grand |sub-? ?|day |daily |week |month |store |category |group )?totals?|sum|(?:zwischen|tages)?summe"
    r"|gesamt[a-z]*|ergebnis|totale|(?:eind|sub)?totaal|total g[eé]n[eé]ral|итого?|всего|合計|合计|总计"
)
TOTAL_LABEL = literal(rf"(?i)[\s*]*(?:{TOTAL})(?:[\s:(].*)?|.*\s(?:{TOTAL})[\s:]*")
FLAG_NAME = re.compile(r"^(is|has)[_ ]|flag$|holiday|^snap|^weekend$|^payday$", re.IGNORECASE)
NO_QUANTITY_NAME = re.compile(
    r"(^|[\W_])(id|no|nr|code)$|stock|invent|price|cost|ticket|receipt|forecast|discount", re.IGNORECASE
)
WEATHER_NAME = re.compile(
    r"(^|[\W_])(temp|temperature|humid|humidity|rain|rainfall|prec|precip|precipitation|wind|weather)([\W_]|$)",
    re.IGNORECASE,
)


def fold(name: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", name).casefold() if c.isalnum())


def role_of(name: str) -> str | None:
    return _look_up(name)[0]


def rank_of(name: str) -> int:
    return _look_up(name)[1]


def _look_up(name: str) -> tuple[str | None, int]:
    """A unit in brackets and the table in `orders.qty` are no part of the name."""
    bare = re.sub(r"[(\[].*[)\]]\s*$|^[A-Za-z_]+\.(?=\w)", "", name)
    return _RANKED.get(fold(name)) or _RANKED.get(fold(bare)) or (None, len(_RANKED))
