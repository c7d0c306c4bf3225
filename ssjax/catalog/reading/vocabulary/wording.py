"""What a header's words suggest, beyond any field that it names. These raise doubts only."""

import re

from ssjax.catalog.reading.vocabulary._plain import is_just, plain, says
from ssjax.tables import CURRENCIES, TIME_UNITS, is_currency, time_unit, unit_named, words

_MONEY = (
    rf"{CURRENCIES}|value|revenue|turnover|amount|amt|dollars?|profit|margin|tax|vat|discount|"
    r"spend|umsatz|betrag|wert|importe|montant|valor|omzet"
)
_PACKS = r"cases?|box|boxes|packs?|pallets?|dozens?|doz|cartons?|ctns?|crates?|gross weight"
_PRICE = r"price|cost|rate|\w*preis|prix|precio|prezzo|preco|prijs"


def is_money(header: str) -> bool:
    return bool(re.search("[$€£¥₹]", header)) or says(_MONEY, header)


def is_price(header: str) -> bool:
    return says(_PRICE, header)


def counts_other_things(header: str) -> bool:
    """Whether a column counts money, shares or packs, and not single units."""
    return "%" in header or is_money(header) or says(_PACKS, header)


def is_scaled(header: str) -> bool:
    scale = (
        r"(per|je|pro|(price|cost) ?/) ?1[,.]?0+\b|/ ?1[,.]?00+\b|\b000'?s?\b|"
        rf"\b(thousands?|millions?|cents?|pence)\b|\bper (\d\d+|[2-9]) ?({TIME_UNITS})\b"
    )
    return bool(re.search(scale, header, re.IGNORECASE))


def is_of_packs(header: str) -> bool:
    return says(_PACKS, header)


def is_cumulative(header: str) -> bool:
    return says(r"ytd|cum|cumul\w*|kum|kumul\w*|acumulado|running total", header)


def is_sum_of_periods(header: str) -> bool:
    several = re.search(rf"\b(\d\d+|[2-9]) ?({TIME_UNITS}|[dwm])\b", header, re.IGNORECASE)
    total = several or says("total|ytd|mtd|ltm|ttm|cumulative", header)
    return bool(total) and not says("mean|average|avg|per|daily|weekly|monthly|annual", header)


def is_selling_price(header: str) -> bool:
    return says("sell|selling|sales?|retail|list|rrp|msrp|customer", header)


def is_cost_of_a_unit(header: str) -> bool:
    """Whether a column may be what a unit costs to buy."""
    other = (
        r"total|ext|extended|line|order|ordering|setup|fixed|hold\w*|carry\w*|inventory|storage|"
        r"short\w*|stockouts?|back\w*|freight|ship\w*|handling|cent(er|re)|code|type|date|method|"
        r"annual|value|of|change|variance|current cost|rule|realised|derivative|elasticity"
    )
    named = says(r"cost|cogs|landed$|ek|einkaufspreis|cout|costo|coste|custo|kostprijs", header)
    paid = says(r"purchas\w*|buy\w*|wholesale|supplier|vendor|standard|std|moving", header)
    return (named or (paid and is_price(header))) and not says(other, header) and "%" not in header


def is_price_unit(header: str) -> bool:
    """Whether a column may say how many units a price is for."""
    size = "units?|uom|um|qty|quantity|per|basis|base|factor|divisor|multiplier"
    whole = rf"(pric(e|ed|ing)|cost|costing) ({size})( of measure| qty| quantity)?"
    others = "per|peinh|preiseinheit|pe|(units|qty|quantity) per price|unite de prix"
    return is_just(f"{whole}|{others}", header)


def is_bulk(unit: str) -> bool:
    """Whether a price's unit stands for several pieces. C and M are a hundred and a thousand."""
    return says(rf"\d{{2,}}|[2-9]|c|m|hundred|thousand|{_PACKS}", unit)


_SPREAD = r"sd|std|stdev|stddev|dev|deviation|var|variance|variability|sigma|cv|mad|rmse"
_SUPPLY = (
    r"del|deliv\w*|transit|ship\w*|supplier|vendor|replen\w*|procure\w*|purchas\w*|eta|wait\w*|"
    r"arriv\w*|receipt|resupply|restock\w*|production|manufactur\w*|order|liefer\w*|livraison|"
    r"entrega|consegna|lever\w*|dostaw\w*|dodac\w*|поставки|доставки|tedarik|repos\w*|reaprov\w*|aro"
)
_LEAD = (
    r"lead ?t\w*|l per t|lt|plt|pdt|plifz|wbz|"
    r"\w*(liefer|beschaffungs|vorlauf)(zeit|frist|dauer|tage)|"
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
    if says(_OTHER_TIMES, header) or "%" in header:
        return False
    if says(_LEAD, header) or plain(header) in ("lead", "delivery", "transit", "eta", "days"):
        return True
    if not says(f"{_SUPPLY}|lead", header):
        return False
    timed = says(r"time|duration|zeit|tiempo|tempo|czas|doba|lhuta|suresi|срок", header)
    return has_units or timed or bool(time_unit(header, abroad=True))


def is_spread_of_lead_time(header: str) -> bool:
    return says(_SPREAD, header) and says(_LEAD, header)


def is_spread_of_demand(header: str) -> bool:
    about = says("demand|usage|consumption", header) and says(_SPREAD, header)
    alone = r"sigma|σ|cv|st dev|deviation|(forecast |fcst )?(mad|mae|rmse)|forecast error"
    return about or is_just(alone, header)


def is_a_standard_deviation(header: str) -> bool:
    """Whether a spread could be one, and is not a ratio or a mean of absolute errors."""
    return not says("cv|mad|mae", header) and "%" not in header


def may_be_a_unit(header: str) -> bool:
    return says(r"units?|uom|um|einheit|in|column \w+", header) and not is_unit_of_demand(header)


def is_unit_of_demand(header: str) -> bool:
    about = says("demand|usage|consumption|sales|forecast", header)
    return about and says("units?|uom|period|basis|per|bucket", header)


def is_currency_of_prices(header: str) -> bool:
    return is_just(r"((price|cost|purchase) )?(currency|curr|ccy|crcy|wahrung)( code)?", header)


def is_sales(text: str) -> bool:
    return says(r"sales?|sold|demand|usage|consum\w*|issue[sd]?|actuals?|history|shipped", text)


def is_another_series(text: str) -> bool:
    """Whether a label names a figure of an item that is not its past demand."""
    return says(
        r"forecast|fcst|budget|plan|target|stock|inventory|on hand|balance|receipts?|received|"
        r"purchases|production|returns|revenue|value",
        text,
    )


def is_a_subtotal(header: str) -> bool:
    return says(r"(sub)?total|sum|summe|gesamt|ytd", header) or is_just(
        r"((fy ?)?\d{2,4} )?([qh] ?\d|qtr ?\d)( (fy ?)?\d{2,4})?|fy ?\d+", header
    )


def is_no_count_of_sales(header: str) -> bool:
    other = r"id|no|nr|number|code|on ?hand|stock|balance|ytd|zip|year|weight|lead"
    return counts_other_things(header) or is_price(header) or says(other, header)


def is_a_duration(header: str) -> bool:
    """Whether a column is measured in time, as "Std dev (days)", and not counted over it."""
    return says(r"(?<!per )(?<!\d )(days|weeks|wks|months|d)", header)


def is_not_calendar_time(header: str) -> bool:
    return says(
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
    stocked = any(says("on ?hand", other) for other in others)
    moving = any(says("to order|incoming|outgoing", other) for other in others)
    return plain(header) == "forecast" and stocked and moving


def is_description(header: str) -> bool:
    return says("desc|description|bezeichnung|(item|product|part|material) name", header)


def is_not_a_place(header: str) -> bool:
    """Whether a column that splits a log's lines is known to be something else than a location."""
    return says(
        r"customer|cust|client|account|buyer|kunde|channel|invoice|order|document|doc|line|"
        r"transaction|receipt|sales ?(person|rep|man)|rep|user|cashier|employee|payment|shift|"
        r"time|hour|status|type|batch|lot|serial|promo\w*|segment|currency|bin|shelf|country",
        header,
    )
