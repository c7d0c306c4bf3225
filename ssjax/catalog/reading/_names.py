"""The names that people give their columns, and the units that those names carry."""

import difflib
import re
from collections.abc import Iterator

from ssjax.tables import (
    CURRENCIES,
    TIME_UNITS,
    Headings,
    squashed,
    time_unit,
    without_fillers,
    without_measures,
    words,
)

Vocabulary = dict[str, frozenset[str]]


def _vocabulary(**names: str) -> Vocabulary:
    return {
        field: frozenset(map(squashed, [field, *filter(None, others.split(","))]))
        for field, others in names.items()
    }


def _joined(firsts: str, seconds: str) -> str:
    return ",".join(f"{a} {b},{b} {a}" for a in firsts.split(",") for b in seconds.split(","))


_ITEM = "sku,part,article,material,product,code,id,pn," + _joined(
    "item,sku,part,article,material,product,stock", "no,nr,number,num,code,id,ref,ref no,reference"
)
_DEMAND = "demand,sales,usage,consumption"

COSTS = _vocabulary(
    item=_ITEM,
    holding_cost="holding,holding costs,carrying cost,inventory cost,storage cost,"
    "inventory holding cost,unit holding cost",
    yearly_holding_cost="",
    holding_rate="carrying rate,holding cost rate,carrying charge",
    stockout_cost="stockout,shortage cost,backorder cost,backlog cost,penalty cost,penalty,"
    "shortage penalty,stockout penalty",
    critical_ratio="critical fractile",
    fixed_cost="order cost,ordering cost,setup cost,fixed order cost,fixed ordering cost,"
    "cost per order,reorder cost",
    purchase_cost="unit price,unit cost,price,cost price,purchase price,cost per unit,"
    "standard cost,item cost,buy price",
    lead_time="lt,supplier lead time,delivery time,replenishment lead time,delivery lead time",
    lead_time_unit="lead time uom,lt unit,lt uom",
    discount_factor="",
    interest_rate="",
    lost_sales="",
)
_SPREAD = _vocabulary(
    demand_variance="variance,var," + _joined(_DEMAND + ",forecast", "variance,var"),
    demand_sd="sd,std,stdev,std dev,standard deviation,"
    + _joined(_DEMAND + ",forecast", "sd,std,stdev,std dev,standard deviation"),
)
_MEAN = _vocabulary(
    demand_mean="demand,mean,forecast,usage,demand rate,expected demand,"
    + _joined(_DEMAND + ",forecast", "mean,average,avg")
)
LIMITS = _vocabulary(
    target_fill_rate="fill rate target,service level,target service level,service target",
    min_order="moq,minimum order,min order quantity,minimum order quantity,min qty",
    pack_size="case size,case pack,order multiple,pack quantity,lot multiple",
    max_level="capacity,storage capacity,maximum level",
)
CURRENT = _vocabulary(
    current_min="min,minimum,min level,min stock,minimum stock,minimum level,rop,reorder point,"
    "reorder level,input reorder point,current reorder point,current minimum",
    current_max="max,maximum,max level,max stock,maximum stock,maximum level,order up to,"
    "order up to level,input order up to level,current order up to level,current maximum",
)
CATALOG = COSTS | _MEAN | _SPREAD | LIMITS | CURRENT
PLAN = (COSTS | _MEAN | _SPREAD) | _vocabulary(
    date="period,day,week,month,quarter,time,t,period number,period no,week no,forecast date,"
    "fiscal week,fiscal period,fiscal month,week number,year week,year month",
    demand_cv="cv,coefficient of variation",
    salvage_value="salvage",
    initial_position="initial inventory,initial stock,opening stock,starting stock",
    survival_fraction="",
    backlog_fraction="",
    min_level="",
    max_level="",
)
HISTORY = _vocabulary(
    history_item="item," + _ITEM,
    date="day,week,month,period,timestamp,"
    + _joined("date", "order,sale,sales,invoice,ship,posting"),
    quantity="qty,units,sold,units sold,volume,"
    + _DEMAND
    + ","
    + _joined("qty,quantity", "sold,sales,shipped,order"),
)

CODES = ("item", "history_item")

# A guess at one of these could change a policy unseen, so only the name itself counts.
EXACT_ONLY = frozenset({"lost_sales", "min_level", *LIMITS})

_BRACKETS = re.compile(r"[(\[].*[)\]]", re.DOTALL)
_OTHER_MEASURE = re.compile(
    rf"[$€£¥%]|\b({CURRENCIES}|value|cases?|boxes|packs?|pallets?|dozens?)\b", re.IGNORECASE
)
_SCALED = re.compile(
    r"(per|/) ?1,?0+\b|\b000'?s?\b|\b(thousands?|millions?|cents?|pence)\b", re.IGNORECASE
)
_SPAN = re.compile(rf"\b(\d\d+|[2-9]) ?({TIME_UNITS})\b", re.IGNORECASE)


def doubt_about(field: str, header: str) -> str | None:
    """Why a header's numbers may not be the field as they stand."""
    if _SCALED.search(header):
        return "seems to be scaled"
    if (
        field == "demand_mean"
        and _SPAN.search(header)
        and not {"mean", "average", "avg", "per"} & set(words(header))
    ):
        return "seems to be a total of several periods"
    if field.startswith("demand_") and _OTHER_MEASURE.search(header):
        return "seems not to count single units"
    return None


def _keys(header: str) -> Iterator[str]:
    """Ever plainer readings of a header."""
    for text in (header, _BRACKETS.sub(" ", header)):
        text = " ".join(words(text))
        yield text.replace(" ", "")
        text = without_measures(text)
        yield text.replace(" ", "")
        yield without_fillers(text).replace(" ", "")


def recognise(header: str, vocabulary: Vocabulary) -> tuple[str, int] | None:
    """The field that a header names, and a rank that is lower the surer that is."""
    if len(header) > 200:
        return None
    for plainness, key in enumerate(_keys(header)):
        for field, names in vocabulary.items():
            if key not in names or (field in EXACT_ONLY and header.strip().lower() != field):
                continue
            if field in CURRENT and (time_unit(header) or _OTHER_MEASURE.search(header)):
                continue  # days of cover, or money, and not units
            if field == "holding_cost" and "%" in header:
                return "holding_rate", 2
            return field, (2 if key != squashed(field) else min(plainness, 1))
    return None


def headings(vocabulary: Vocabulary, asked: dict[str, str]) -> Headings:
    """How to know a header among a file's first rows: by these names, or as the user named it."""
    named = {squashed(header): field for field, header in reversed(asked.items())}

    def field(text: str) -> str | None:
        found = recognise(text, vocabulary)
        return named.get(squashed(text) or "-") or (found[0] if found else None)

    return Headings(field, codes=CODES, texts=("date",))


def resembles(header: str, names: frozenset[str]) -> bool:
    """Whether a header is a slip or a few words away from one of these names."""
    keys = set(_keys(header[:200]))
    return bool(keys & names) or any(
        (len(name) >= 7 and name in key) or difflib.SequenceMatcher(None, key, name).ratio() >= 0.8
        for key in keys
        for name in names
        if len(name) >= 4
    )
