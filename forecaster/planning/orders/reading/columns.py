"""The columns of the stock and of the open orders, as ERPs, web shops and people name and fill them."""

import re

import numpy as np
import pyarrow as pa

from forecaster.sources.columns.described import COUNTING, Described, Field, Rule
from forecaster.sources.columns.wording import DOZENS, PACKAGES, PRICES, SINGLES, vocabulary, words_of
from forecaster.uncertainty.levels import FURTHEST_LEVEL
from forecaster.warehouse.schemas import SCHEMAS

HIGHEST_LEVEL = 1 - FURTHEST_LEVEL
MOST_UNITS = 1e12
POSITIVE = Rule(lambda values: values > 0, "must be above 0")
NOT_NEGATIVE = Rule(lambda values: values >= 0, "is below 0")
WHOLE_FROM_1 = Rule(lambda values: (values >= 1) & (values % 1 == 0), "must be a whole number, 1 or more")


def _phrases(**by_meaning: str) -> dict[str, str]:
    return {" ".join(words_of(phrase)): meaning for meaning, text in by_meaning.items() for phrase in text.split(",")}


ITEM_STATES = _phrases(
    stopped="""discontinued, blocked, inactive, archived, obsolete, deleted, disabled, delisted, retired, end of life,
        eol, phase out, phased out, phasing out, run out, clearance, do not order, do not reorder, purchasing blocked,
        suspended, stopped, draft, gesperrt, inaktiv, auslauf, ausgelistet, not active, not enabled, not aktiv,
        not can be purchased, not purchasable, not reorder, auslaufartikel""",
    unsellable="""quarantine, quarantined, damaged, expired, hold, on hold, quality hold, inspection,
        quality inspection, scrap, recalled, unavailable, not available""",
    on_sale="""active, available, unrestricted, released, enabled, published, live, listed, normal, ok, good, current,
        new, core, regular, standard, seasonal, on sale, for sale, sellable, stocked, in stock, instock, low, low stock,
        out of stock, outofstock, sold out, reorder, on order, backorder, on backorder, overstock, approved, aktiv,
        not discontinued, not blocked, not inactive, not archived, not obsolete, not deleted, not disabled,
        not purchasing blocked, not do not reorder, not gesperrt, not auslaufartikel, can be purchased, purchasable""",
)
LINE_STATES = _phrases(
    never="""draft, rfq, rfq sent, request for quotation, quotation, quote, to approve, pending approval,
        awaiting approval, unapproved, cancel, cancelled, canceled, void, voided, rejected, declined, deleted,
        storniert, entwurf, loekz, not approved, drop shipment, return order, credit memo, blanket order, requisition,
        sales order""",
    closed="closed, short closed, closed short, finally closed, archived, geschlossen, elikz, endlieferung",
    awaited="""not received, to receive, partial, partially received, partly received, part received,
        partially delivered, pending receipt, partially fulfilled, unfulfilled, in transit, backorder, backordered,
        late, overdue, delayed, teilgeliefert""",
    arrived="""received, fully received, delivered, arrived, complete, completed, fulfilled, finished, full,
        pending bill, pending billing, geliefert, erledigt""",
    done="done, locked",  # Odoo locks a purchase order whether or not it has come
    sent="sent",  # in Odoo a request for a quotation, and elsewhere an order
    open="""open, opened, confirmed, ordered, on order, approved, authorised, authorized, released, issued, placed,
        submitted, acknowledged, accepted, pending, purchase, purchase order, shipped, dispatched, despatched,
        awaiting delivery, waiting, ready, assigned, scheduled, expected, outstanding, in progress, processing, active,
        offen, bestellt, bestätigt, not closed, not cancelled, not canceled, not deleted, not complete, not completed,
        not delivered, not void, not arrived, not done, not storniert, not elikz, not endlieferung""",
    silent="billed, fully billed, invoiced, order, not drop shipment, not loekz",  # of whether it has come
)
"""A line with several has the first."""

NOT_FOR_SALE = vocabulary("quarantine damaged returns scrap quality qc blocked sperrlager virtual partners")
"""In the name of a place."""

UNIT = Field(
    "unit",
    "unit",
    "What the row's quantities count, such as `each`, `case` or `box of 12`. A header or a cell may say so too.",
    "uom, unit of measure, base unit of measure, base unit, base uom, units, stock unit, stock uom, einheit, me",
    values=(PACKAGES | SINGLES | DOZENS) - vocabulary("no nos m l st set sets item items"),
)
CASE_SIZE = Field(
    "case_size",
    "number",
    "The units in a case, a box or a carton.",
    """case pack, pack size, units per case, per case, case qty, units per pack, per pack, units per box, per box,
    box size, box qty, carton size, carton qty, units per carton, per carton, pcs per case, pcs per box, pcs per carton,
    pieces per case, pieces per box, per unit of measure, per uom, conversion factor, uom factor, unit factor,
    conversion, uom conversion, items per unit, units box, units case, vpe, gebinde, pcb, uds caja""",
    rule=POSITIVE,
    is_of_item=True,
)
LEAD_TIME = Field(
    "lead_time",
    "periods",
    "[Periods](periods.md) until an order is on the shelf. 0 is in time for the first one. A header or a cell "
    "may name another unit, as in `Lead time (weeks)` or `10 days`, which is rounded up.",
    """lead, supplier lead time, vendor lead time, purchase lead time, delivery lead time, delivery time,
    lead time calculation, replenishment lead time, planned delivery time, planned deliv time, lt, lieferzeit""",
    rule=Rule(lambda values: (values >= 0) & (values % 1 == 0), "must be a whole number, 0 or more"),
    is_of_item=True,
)
SUPPLIER = Field(
    "supplier",
    "text",
    "The supplier's name or number.",
    """vendor, preferred supplier, preferred vendor, primary supplier, primary vendor, main supplier, default supplier,
    lieferant, fournisseur, proveedor""",
    unless=vocabulary("item product variant"),
)
FLAGS = Field(
    "flags",
    "flags",
    names="""discontinued, blocked, inactive, archived, obsolete, deleted, disabled, purchasing blocked,
    do not reorder, gesperrt, active, enabled, aktiv, can be purchased, purchasable, reorder, auslaufartikel""",
)
OF_MONEY = PRICES | vocabulary("value amount amt valuation currency subtotal worth wert betrag")
OF_THE_GOODS = vocabulary("weight volume length width height depth barcode ean upc gtin hs id code no number ref name")
OF_RECORDS = vocabulary("last created modified updated note notes comment comments")

STOCK = Described(
    "stock",
    (
        UNIT,
        FLAGS,
        Field(
            "on_hand",
            "units",
            "The stock. Below 0 it counts as 0, with a caution.",
            """stock on hand, on hand stock, inventory on hand, soh, qoh, physical, physical stock, physical inventory,
            stock level, inventory level, lagerbestand, bestand, stock physique, existencias, giacenza, voorraad""",
            "stock, inventory, closing stock, closing balance, stock balance, balance, quantity, units, count, counted",
            Rule(lambda values: np.abs(values) < MOST_UNITS, "is more than can be meant"),
        ),
        Field(
            "committed",
            "units",
            "Units that are on hand but already promised.",
            """committed stock, reserved, reserved stock, allocated, allocated stock, promised, on sales order,
            on sales orders, on so, outgoing, to ship, picked, reserviert, in aufträgen""",
            rule=NOT_NEGATIVE,
        ),
        Field(
            "unavailable",
            "units",
            "Units that are on hand but cannot be sold.",
            "damaged, quarantine, quarantined, on hold, held, qc, blocked, blocked stock, unsellable, unfulfillable",
            rule=NOT_NEGATIVE,
        ),
        Field(
            "available",
            "units",
            "`on_hand` less `committed` and `unavailable`. It may stand in for all three.",
            """available stock, stock available, available inventory, available for sale, available to sell,
            available physical, free, free stock, free to use, sellable, salable, unrestricted, verfügbar,
            frei verwendbar, labst""",
        ),
        Field(
            "on_order",
            "units",
            "Open orders. Without `deliveries` or `due_on`, they count as coming at once.",
            """incoming, incoming stock, inbound, in transit, ordered, on purchase order, on purchase orders,
            on purch order, on po, open po, open orders, open purchase orders, due in, to receive, expected,
            on the way, on water, qoo, bestellt, im zulauf, unterwegs, offene bestellungen, en camino""",
            rule=NOT_NEGATIVE,
        ),
        Field(
            "due_on",
            "day",
            "When `on_order` comes.",
            "due, due date, eta, expected date, expected delivery, next delivery, next delivery date, incoming date",
        ),
        Field(
            "as_of",
            "day",
            "The day at whose end it was counted. [What happened since](orders.md#the-stocks-age) is allowed for.",
            """as of date, as at, stock date, inventory date, snapshot, snapshot date, count date, date counted,
            counted on, counted at, stichtag""",
            "date, report date, export date, exported at, week ending, timestamp, datum",
            is_end_of_day=True,
        ),
        LEAD_TIME,
        Field(
            "review",
            "periods",
            "Periods between orders. With `lead_time` it must fit into the `horizon`.",
            """review period, review time, review cycle, review interval, order cycle, order interval, order frequency,
            reorder cycle, reorder interval, between orders, bestellrhythmus""",
            rule=WHOLE_FROM_1,
            is_of_item=True,
        ),
        Field(
            "service_level",
            "share",
            "The aim: the chance of losing no sale in a review period, such as 0.95 or 95%.",
            "target service level, service level target, service, servicegrad",
            rule=Rule(
                lambda values: (values > 0) & (values <= HIGHEST_LEVEL),
                f"must be above 0 and at most {HIGHEST_LEVEL}, such as 0.95",
            ),
            is_of_item=True,
        ),
        Field(
            "holding_cost",
            "number",
            "Per unit left at the end of a period. With `shortage_cost` it is another aim: the least cost.",
            rule=POSITIVE,
            is_of_item=True,
        ),
        Field(
            "shortage_cost",
            "number",
            "Per lost sale.",
            "stockout cost, lost sale cost",
            rule=NOT_NEGATIVE,
            is_of_item=True,
        ),
        Field(
            "waste_cost",
            "number",
            "Per unit that expires. By default, `unit_cost`.",
            "spoilage cost, expiry cost",
            rule=NOT_NEGATIVE,
            is_of_item=True,
        ),
        Field(
            "unit_cost",
            "money",
            "What a unit costs to buy. It values the order, and with `price` it is a third aim: the most profit.",
            """cost per unit, cost price, purchase price, buying price, buy price, purchase cost, standard cost,
            average cost, avg cost, last cost, cost, einkaufspreis, ek, ek preis""",
            is_of_item=True,
        ),
        Field(
            "price",
            "money",
            "What a unit sells for, without tax.",
            "selling price, sales price, sale price, sell price, retail price, unit price, verkaufspreis, vk, vk preis",
            is_of_item=True,
        ),
        Field(
            "shelf_life",
            "periods",
            "Periods in which a delivered unit can be sold, counting that of its arrival. It is rounded down.",
            "life, shelf life on arrival, keeps, haltbarkeit",
            rule=WHOLE_FROM_1,
            is_of_item=True,
        ),
        SUPPLIER,
        Field(
            "supplier_item",
            "text",
            "The supplier's number for the item, for the order sheet.",
            "vendor item, supplier part, vendor part, supplier sku, vendor sku, bestellnummer",
        ),
        CASE_SIZE,
        Field(
            "pack",
            "units",
            "An order is a multiple of this, or else of `case_size`.",
            """order multiple, order multiples, multiple, purchase multiple, order increment, increment, rounding value,
            order rounding, lot size, lot multiple, spq""",
            rule=POSITIVE,
            is_of_item=True,
        ),
        Field(
            "min_order",
            "units",
            "An order is 0, or at least this.",
            "minimum order, moq, min purchase, minimum purchase, minimum lot size, mindestbestellmenge, mindestabnahme",
            rule=NOT_NEGATIVE,
            is_of_item=True,
        ),
        Field(
            "status",
            "labels",
            "A discontinued or blocked item gets no order, and a damaged or quarantined lot does not count. Columns of "
            "yes and no, such as `Blocked` or `Active`, are read too.",
            "lifecycle, life cycle",
            word="status",
            values=frozenset(ITEM_STATES) - vocabulary("new core regular standard seasonal low normal good current"),
        ),
        Field(
            "lot",
            "labels",
            "A lot, bin or location. Rows of one series that differ in it, or in `expires`, are added up.",
            """batch, serial, lot serial, bin, bin location, location, storage location, warehouse, site, zone, aisle,
            rack, shelf, pallet, license plate, charge, store, shop, branch, variant, size, lagerplatz, lagerort""",
        ),
        Field(
            "expires",
            "day",
            "The last day on which the row's units can be sold. The oldest sell first.",
            """expiry, expiry date, expiration, expiration date, exp date, expires on, best before, best before date,
            best by, bbd, use by, use by date, sell by, sell by date, mhd""",
        ),
    ),
    description=re.compile(r"(item|product|article|artikel)?(name|description|title|bezeichnung)"),
    required=(("on_hand", "available"), ("lead_time",), ("review",)),
    telling=vocabulary(
        """qty quantity units stock inventory hand order orders ordered po incoming inbound transit arriving receive
        pending due open committed reserved allocated promised outgoing backorder backorders backordered available
        unavailable damaged blocked hold quarantine lead review pack packs case cases carton cartons box multiple moq
        loose life uom expiry expires expiration expired discontinued bestand bestellt menge"""
    ),
    harmless=OF_MONEY
    | OF_THE_GOODS
    | OF_RECORDS
    | vocabulary(
        """reorder point safety buffer min minimum max maximum par target low alert threshold sold sales days weeks
        cover turns turnover age opening previous tax track tracked manage allowed suggested recommended
        forecast forecasted virtual projected"""
    ),
)

TERMS = [field.name for field in STOCK.fields if field.is_of_item]
"""The numbers that hold for a whole series. They are stored, and reach `quantities.Stock` and `orders` by name."""

SUPPLIERS = Described(
    "suppliers",
    (
        SUPPLIER,
        FLAGS,
        Field("status", "labels", "One that is blocked or inactive gets no order.", word="status"),
        Field(
            "order_days",
            "text",
            "The weekdays on which it takes orders, such as `Mon Thu`, `Mon-Fri` or `daily`.",
            "order day, ordering days, order on, bestelltage, bestelltag",
        ),
        Field(
            "delivery_days",
            "text",
            "Those on which its goods can reach the shelf.",
            "delivery day, delivers, delivers on, deliveries, liefertage, liefertag",
        ),
        LEAD_TIME,
        Field(
            "min_value",
            "number",
            "The least that one store's order may be worth, by `unit_cost`.",
            """minimum value, min order value, minimum order value, mov, minimum spend, min spend, mindestbestellwert,
            minimum order, min order, minimum""",
            unless=COUNTING | PACKAGES | SINGLES,
            rule=NOT_NEGATIVE,
        ),
        Field(
            "min_quantity",
            "units",
            "The fewest units that it may have.",
            "min units, minimum units, minimum quantity, min order quantity, minimum order quantity, moq",
            rule=NOT_NEGATIVE,
        ),
    ),
    required=(("supplier",),),
    telling=vocabulary(
        "min minimum order orders delivery lead days closed until ship mon tue wed thu fri sat sun monday"
    ),
    harmless=OF_RECORDS | vocabulary("id code no number ref phone tel fax zip postcode account payment terms tax vat"),
)
SUPPLIERS_TERMS = ["order_days", "delivery_days", "lead_time", "working_days", "min_value", "min_quantity"]
"""`working_days` is the lead time, if it was given in those."""
NUMBERS = list(dict.fromkeys([*TERMS, *SUPPLIERS_TERMS]))
STORED = pa.schema([*SCHEMAS["stock"], *(pa.field(name, pa.float64()) for name in NUMBERS)])

DELIVERIES = Described(
    "deliveries",
    (
        UNIT,
        Field(
            "order",
            "labels",
            "The order's number. With it, a line that is given twice counts once.",
            "po, purchase order, purchasing document, document, doc, bestellung, bestellnummer",
        ),
        Field("order_line", "labels", names="line, po line, schedule line, position, pos"),
        Field(
            "date",
            "day",
            "It is on the shelf at the start of this date's period.",
            """revised date, new date, bestätigter termin, arrives, arrival, arrival date, expected, expected date,
            expected arrival, expected arrival date, expected receipt date, expected delivery, expected delivery date,
            expected on, expected at, eta, estimated arrival, estimated delivery, estimated delivery date,
            confirmed date, confirmed delivery date, promised date, promised receipt date, promised delivery date,
            delivery date, delivery, due, due date, due on, planned date, date planned, planned receipt date,
            planned delivery date, scheduled date, receive by, need by, need by date, required date, requested date,
            requested receipt date, liefertermin, lieferdatum""",
            "date, datum",
        ),
        Field(
            "received",
            "units",
            "How much of it has come. That is better evidence than the status.",
            """already received, received to date, delivered, fulfilled, rcvd, recd, geliefert, recibido, reçu,
            ontvangen""",
            rule=NOT_NEGATIVE,
        ),
        Field(
            "flags",
            "flags",
            names="""received, delivered, closed, cancelled, canceled, deleted, complete, completed, void, arrived,
            done, approved, drop shipment, storniert, loekz, elikz, endlieferung""",
        ),
        Field(
            "quantity",
            "units",
            "How much was ordered.",
            "ordered, order qty, po qty, on order, incoming, purchased, expected, confirmed, units, bestellmenge",
            rule=Rule(lambda values: (values >= 0) & (values < MOST_UNITS), "is below 0, or more than can be meant"),
        ),
        Field("cancelled", "units", names="canceled", rule=NOT_NEGATIVE),
        Field(
            "outstanding",
            "units",
            "What is still to come. It may stand in for `quantity` and `received`.",
            """remaining, open, balance, pending, due, backordered, to receive, to be delivered, still to be delivered,
            noch zu liefern""",
            rule=NOT_NEGATIVE,
        ),
        CASE_SIZE,
        SUPPLIER,
        Field(
            "ordered_on",
            "day",
            "When it was ordered. Without `date`, it comes a `lead_time` later.",
            """order date, date ordered, ordered, ordered at, po date, purchase order date, document date, issue date,
            created, created at, bestelldatum""",
            "date, datum",
        ),
        Field(
            "received_on",
            "day",
            "When it came. Lines with both dates teach the real lead times.",
            "received, received date, date received, received at, delivered on",
        ),
        Field(
            "status",
            "labels",
            "Lines that are drafts, cancelled, closed or received are not coming.",
            "state, stage",
            word="status",
            values=frozenset(LINE_STATES),
        ),
    ),
    required=(("date", "ordered_on"), ("quantity", "outstanding")),
    telling=vocabulary(
        """qty quantity units received receive delivered remaining outstanding open pending cancelled canceled rejected
        returned pack packs case cases carton cartons box uom factor conversion arrival arrives expected eta delivery
        due menge"""
    ),
    harmless=OF_MONEY
    | OF_THE_GOODS
    | OF_RECORDS
    | vocabulary("billed billing invoiced invoice payment paid financial shipped days hand stock base"),
)
