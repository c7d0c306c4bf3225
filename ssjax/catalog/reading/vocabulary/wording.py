"""What a header's words suggest, beyond any field that it names. These raise doubts only."""

import re

from ssjax.catalog.reading.vocabulary._plain import plain
from ssjax.tables import CURRENCIES, TIME_UNITS, is_currency, time_unit, unit_named, words


def _says(pattern: str, header: str) -> bool:
    """Whether some whole words of the header match."""
    return bool(re.search(rf"\b({pattern})\b", plain(header[:200])))


_MONEY = (
    rf"{CURRENCIES}|value|revenue|turnover|amount|amt|dollars?|profit|margin|tax|vat|discount|"
    r"spend|umsatz|betrag|wert|importe|montant|valor|omzet"
)
_PACKS = r"cases?|box|boxes|packs?|pallets?|dozens?|doz|cartons?|ctns?|crates?|gross weight"
_PRICE = r"price|cost|rate|\w*preis|prix|precio|prezzo|preco|prijs"


def is_money(header: str) -> bool:
    return bool(re.search("[$€£¥₹]", header)) or _says(_MONEY, header)


def is_price(header: str) -> bool:
    return _says(_PRICE, header)


def counts_other_things(header: str) -> bool:
    """Whether a column counts money, shares or packs, and not single units."""
    return "%" in header or is_money(header) or _says(_PACKS, header)


def is_scaled(header: str) -> bool:
    scale = r"(per|/|je|pro) ?1[,.]?0+\b|\b000'?s?\b|\b(thousands?|millions?|cents?|pence)\b"
    return bool(re.search(scale, header, re.IGNORECASE))


def is_sum_of_periods(header: str) -> bool:
    several = re.search(rf"\b(\d\d+|[2-9]) ?({TIME_UNITS}|[dwm])\b", header, re.IGNORECASE)
    total = several or _says("total|ytd|mtd|ltm|ttm|cumulative", header)
    return bool(total) and not _says("mean|average|avg|per|daily|weekly|monthly|annual", header)


def is_selling_price(header: str) -> bool:
    return _says("sell|selling|sales?|retail|list|rrp|msrp|customer", header)


def is_cost_of_a_unit(header: str) -> bool:
    """Whether a column may be what a unit costs to buy."""
    other = (
        r"total|ext|extended|line|order|ordering|setup|fixed|hold\w*|carry\w*|inventory|storage|"
        r"short\w*|stockouts?|back\w*|freight|ship\w*|handling|cent(er|re)|code|type|date|method|"
        r"annual|value|of|change|variance|current cost|rule|realised|derivative|elasticity"
    )
    named = _says(r"cost|cogs|ek|einkaufspreis|cout|costo|coste|custo|kostprijs", header)
    paid = _says(r"purchas\w*|buy\w*|wholesale|supplier|vendor|standard|std|moving", header)
    return (named or (paid and is_price(header))) and not _says(other, header) and "%" not in header


def is_price_unit(header: str) -> bool:
    """Whether a column may say how many units a price is for."""
    size = "units?|uom|um|qty|quantity|per|basis|base|factor|divisor|multiplier"
    whole = rf"(pric(e|ed|ing)|cost|costing) ({size})( of measure)?|per|peinh|preiseinheit|pe"
    return bool(
        re.fullmatch(rf"{whole}|(units|qty|quantity) per price|unite de prix", plain(header))
    )


def is_bulk(unit: str) -> bool:
    """Whether a price's unit stands for several pieces. C and M are a hundred and a thousand."""
    return _says(rf"\d{{2,}}|[2-9]|c|m|hundred|thousand|{_PACKS}", unit)


_SPREAD = r"sd|std|stdev|stddev|dev|deviation|var|variance|variability|sigma|cv|mad|rmse"
_SUPPLY = (
    r"del|deliv\w*|transit|ship\w*|supplier|vendor|replen\w*|procure\w*|purchas\w*|eta|wait\w*|"
    r"arriv\w*|receipt|resupply|restock\w*|production|manufactur\w*|order|liefer\w*|livraison|"
    r"entrega|consegna|lever\w*|dostaw\w*|dodac\w*|поставки|доставки"
)
_LEAD = (
    r"lead ?t\w*|l per t|lt|plt|plifz|wbz|\w*(liefer|beschaffungs|vorlauf)(zeit|frist|dauer|tage)|"
    r"delais?|plazo|prazo|levertijd|leveranstid|leveringstid|ledtid|toimitusaika|turnaround|"
    r"\w*(納期|リードタイム|交期|交货期|提前期|리드타임)\w*"
)
_OTHER_TIMES = (
    r"since|last|past|date|cost|price|fee|payment|terms?|credit|late|on time|overdue|cover\w*|"
    r"shelf|life|age|warranty|review|cycle|frequency|interval|between|of supply|on hand|stock|"
    r"unit|uom|customer|qty|quantity|demand|sales|usage|orders|score|rating|free|content|" + _SPREAD
)


def is_lead_time(header: str, has_units: bool) -> bool:
    """Whether a column may be a lead time. `has_units` says that its cells read like "2 weeks"."""
    if _says(_OTHER_TIMES, header) or "%" in header:
        return False
    if _says(_LEAD, header) or plain(header) in ("lead", "delivery", "transit", "eta", "days"):
        return True
    if not _says(f"{_SUPPLY}|lead", header):
        return False
    timed = _says(r"time|duration|zeit|tiempo|tempo|czas|doba|срок", header)
    return has_units or timed or bool(time_unit(header, abroad=True))


def is_spread_of_lead_time(header: str) -> bool:
    return _says(_SPREAD, header) and _says(_LEAD, header)


def is_spread_of_demand(header: str) -> bool:
    about = _says("demand|usage|consumption", header) and _says(_SPREAD, header)
    return about or plain(header) in ("sigma", "σ", "cv", "st dev", "deviation")


def is_a_duration(header: str) -> bool:
    """Whether a column is measured in time, as "Std dev (days)", and not counted over it."""
    return _says(r"(?<!per )(?<!\d )(days|weeks|wks|months|d)", header)


def is_not_calendar_time(header: str) -> bool:
    return _says(
        r"work\w*|business|bus|bd|wd|hours?|hrs?|h|arbeitstage?n?|werktage?n?|ouvr\w+|habiles",
        header,
    )


_HARMLESS = (
    r"\d+\w{0,2}|unit|units|u|pcs?|pieces?|ea|each|items?|sku|qty|quantity|kg|g|l|m|ml|lbs?|"
    r"per|pro|je|par|por|in|of|the|a|p|to|and|or|on|for|from|order|periods?|"
    r"avg|average|mean|est|estimated?|expected|forecast|actual|planned|plan|current|new|latest|"
    r"last|past|next|this|rolling|historical|history|calendar|cal|net|std|standard|total|"
    r"supplier|vendor|stk|stuck|h|k|c|s|demand|sales|usage|cost|lead|time|" + _SPREAD
)


def strange_words(text: str) -> list[str]:
    """The words that are no unit of time or money, and no usual remark on a column either."""
    return [
        word
        for word in words(text)
        if not (
            re.fullmatch(f"{_HARMLESS}|{TIME_UNITS}|{CURRENCIES}", plain(word))
            or is_currency(word.upper())
            or unit_named(word)
        )
    ]


def is_projection(header: str, others: list[str]) -> bool:
    """Whether "Forecast" stands among the columns of a stock report, where it is stock to come."""
    stocked = any(_says("on ?hand", other) for other in others)
    moving = any(_says("to order|incoming|outgoing", other) for other in others)
    return plain(header) == "forecast" and stocked and moving


def is_description(header: str) -> bool:
    return _says("desc|description|bezeichnung|(item|product|part|material) name", header)


def is_not_a_place(header: str) -> bool:
    """Whether a column that splits a log's lines is known to be something else than a location."""
    return _says(
        r"customer|cust|client|account|buyer|kunde|channel|invoice|order|document|doc|line|"
        r"transaction|receipt|sales ?(person|rep|man)|rep|user|cashier|employee|payment|shift|"
        r"time|hour|status|type|batch|lot|serial|promo\w*|segment|currency|bin|shelf|country",
        header,
    )


def is_kind_of_movement(header: str) -> bool:
    """Whether a column tells a ledger's issues from its receipts and transfers."""
    kinds = r"(movement|mvmt|mvt|move|transaction|trans|txn|tran|entry) (type|code|kind)"
    return (
        _says(rf"{kinds}|mvt|bwart|bewegungsart|direction|in per out|debit per credit", header)
        or plain(header) == "movement"
    )


def is_status(header: str) -> bool:
    named = _says(
        r"\w*status|state|type|kind|event|action|reason|typ|art|estado|statut|tipo", header
    )
    return named and not _says(r"payment type|ship\w*|customer|product|item|store|card", header)


def is_cancelled(text: str) -> bool:
    """Whether a header or a cell says that a line never became a sale."""
    pattern = r"(is |order )?(cancell?ed|void|voided|storniert|storno|annulee?|anulado|cancelado)"
    return bool(re.fullmatch(rf"(wc )?{pattern}( at| on| date| flag)?", plain(text)))


def is_undone(value: str) -> bool:
    """Whether a cell of a status or type column says that its line is no sale, or not yet."""
    return is_cancelled(value) or _says(
        r"cancel\w*|void\w*|(?<!partially )refund\w*|return\w*|rejected|failed|draft|quote|"
        r"quotation|deleted|credit (note|memo)|retoure|gutschrift|devolucion",
        value,
    )


def is_supply(value: str) -> bool:
    """Whether a cell of a type column says that its line moves stock without using it."""
    return _says(
        r"(?<!sales )receipt|received|purchase|(?<!bank )transfer\w*|adjust\w*|opening|inbound|"
        r"^in$|^gr$|restock\w*|wareneingang|zugang|eingang|entrada|entree",
        value,
    )


def is_a_sale(value: str) -> bool:
    return _says(r"sales?|sold|issue[sd]?|consum\w*|shipment|usage|invoice|^out$", value)


def is_unit_of_measure(header: str) -> bool:
    return plain(header) in (
        "uom",
        "u per m",
        "um",
        "unit",
        "unit of measure",
        "sales unit",
        "einheit",
    )
