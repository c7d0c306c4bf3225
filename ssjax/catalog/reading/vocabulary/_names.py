"""The names that people give their columns. A name proposes a field, and the data must agree."""

import difflib
import re
from collections.abc import Iterator, Mapping

from ssjax.catalog.reading.vocabulary._plain import plain
from ssjax.catalog.reading.vocabulary.stocks import kind
from ssjax.catalog.reading.vocabulary.wording import counts_other_things
from ssjax.tables import Headings, squashed, time_unit, without_fillers, without_measures

Vocabulary = dict[str, frozenset[str]]


def _names(text: str) -> frozenset[str]:
    return frozenset(plain(name).replace(" ", "") for name in text.split(",") if name)


def _vocabulary(**names: str) -> Vocabulary:
    return {field: _names(f"{field},{others}") for field, others in names.items()}


def _joined(firsts: str, seconds: str) -> str:
    return ",".join(f"{a} {b},{b} {a}" for a in firsts.split(",") for b in seconds.split(","))


_ITEM_CODE = (
    "sku,pn,unique id,lineitem sku,variant sku,matnr,artikelnummer,artikelnr,materialnummer,"
    "artikelcode,codice articolo,codigo articulo,codigo producto,code article,品番,"
    "商品コード,"
    + _joined(
        "item,sku,part,article,material,product,stock",
        "no,nr,nbr,number,num,code,id,ref,ref no,reference",
    )
)
_ITEM_NOUN = (
    "item,part,article,material,product,product/service,artikel,articulo,articolo,producto,"
    "produit,produkt,produto,prodotto,towar"
)
_ANY_CODE = "code,id,codigo,codice"
_ITEM = f"{_ITEM_CODE},{_ITEM_NOUN},{_ANY_CODE}"
_PLACES = "location,loc,store,site,plant,warehouse,whse,branch,depot,dc,shop,outlet,facility"
_LOCATION = (
    f"{_PLACES},storage location,distribution center,distribution centre,filiale,werk,lager,"
    "standort,magasin,entrepot,tienda,almacen,sucursal,negozio,magazzino,loja,winkel,"
    + _joined(_PLACES, "no,nr,nbr,number,num,code,id,name")
)
_DEMAND = "demand,sales,usage,consumption"

COSTS = _vocabulary(
    item=_ITEM,
    location=_LOCATION,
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
    "standard cost,item cost,buy price,price each,moving price,moving average price,"
    "standard price,gleitender preis,standardpreis",
    price_unit="",
    lead_time="lt,supplier lead time,delivery time,replenishment lead time,delivery lead time,"
    "lead,planned delivery time,vendor lead time,planned deliv time,planlieferzeit,l/t",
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
    min_reorder_point="minimum reorder point,lowest reorder point",
)
CURRENT = _vocabulary(
    current_min="min,minimum,min level,min stock,minimum stock,minimum level,rop,reorder point,"
    "reorder level,input reorder point,current reorder point,current minimum",
    current_max="max,maximum,max level,max stock,maximum stock,maximum level,order up to,"
    "order up to level,input order up to level,current order up to level,current maximum",
)
_LAUNCH = _vocabulary(
    launch_date="launch,launched,launched on,date launched,introduced,introduction date,"
    "intro date,release date,first available,available from,go live,go live date,"
    "date introduced,first sale date,first sold"
)
_UNCERTAIN = _vocabulary(
    persistent_error="",
    lead_time_sd=_joined("lead time,lt", "sd,std,stdev,std dev,standard deviation,deviation,sigma"),
)
SUPPLY = _vocabulary(
    supplier="vendor,lieferant,fournisseur,proveedor,fornitore,fornecedor,leverancier,lifnr,"
    + _joined("supplier,vendor", "no,nr,number,code,id,name,preferred,primary,main,default"),
    supplier_order_cost="vendor order cost",
    supplier_min_value="min order value,minimum order value,supplier min order value,"
    "supplier minimum order value,least order value",
)
CATALOG = COSTS | _MEAN | _SPREAD | LIMITS | CURRENT | _LAUNCH | _UNCERTAIN | SUPPLY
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
    max_order="",
    disposal_value="",
)

# Where a log has several columns for a field, an earlier tier is the likelier.
ITEM_TIERS = (_names(_ITEM_CODE), _names(_ITEM_NOUN), _names(_ANY_CODE))
DATE_TIERS = (
    _names("date,ds,datum,fecha,data,日付,日期"),
    _names(
        "timestamp,datetime,created at,ordered at,"
        + _joined("date", "order,sale,sales,transaction,trans,demand,issue,usage,purchase")
    ),
    _names(_joined("date", "invoice,posting") + ",buchungsdatum,budat"),
    _names(_joined("date", "ship")),
    *map(
        _names,
        (
            "day",
            "week,week start,week starting,week ending,year week",
            "month,year month",
            "period",
        ),
    ),
)
UNITS_SOLD = _names(
    "quantity,qty,units,units sold,pieces,pcs,unit sales,lineitem quantity,menge,anzahl,quantite,"
    "cantidad,quantita,quantidade,aantal,ilość,数量,qty in un of entry,sum of qty,"
    "sum of quantity,items sold,net items sold,net quantity,net qty,quantity purchased,"
    + _joined(
        "qty,quantity,units", "sold,sales,shipped,order,ordered,issued,out,used,consumed,invoiced"
    )
)
HISTORY = {
    "history_item": _names(_ITEM),
    "history_location": _names(_LOCATION),
    "date": frozenset().union(*DATE_TIERS),
    "quantity": UNITS_SOLD | _names(f"sold,volume,y,issued,{_DEMAND}"),
}

CODES = ("item", "history_item")

# A guess at one of these could change a policy unseen, so only the name itself counts.
EXACT_ONLY = frozenset(
    {"lost_sales", "min_level", "max_order", "disposal_value", "price_unit", *LIMITS}
)

BRACKETS = re.compile(r"[(\[].*[)\]]", re.DOTALL)


def _keys(header: str) -> Iterator[str]:
    """Ever plainer readings of a header."""
    for text in (header, BRACKETS.sub(" ", header)):
        text = plain(text)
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
            if key == "lead" and not time_unit(header):
                continue  # a person or a metal
            if field in CURRENT and (time_unit(header) or counts_other_things(header)):
                continue  # days of cover, or money, and not units
            if field == "holding_cost" and "%" in header:
                return "holding_rate", 2
            return field, (2 if key != squashed(field) else min(plainness, 1))
    return None


def headings(vocabulary: Vocabulary, asked: Mapping[str, str], of_stock: bool = False) -> Headings:
    """How to know a header among a file's first rows: by these names, or as the user named it."""
    named = {squashed(header): field for field, header in asked.items()}

    def field(text: str) -> str | None:
        found = recognise(text, vocabulary)
        return named.get(squashed(text) or "-") or (
            found[0] if found else kind(text) if of_stock else None
        )

    return Headings(
        field,
        codes=CODES,
        texts=("date", "location", "history_location", "launch_date", "supplier"),
    )


def tier(header: str, tiers: tuple[frozenset[str], ...]) -> int:
    """The first tier that has this header's name, or one past the last."""
    found = (n for key in _keys(header) for n, names in enumerate(tiers) if key in names)
    return next(found, len(tiers))


def resembles(header: str, names: frozenset[str]) -> bool:
    """Whether a header is one of these names, or one of the longer ones with a slip in it."""
    keys = set(_keys(header[:200]))
    return bool(keys & names) or any(
        key[:1] == name[0] and difflib.SequenceMatcher(None, key, name).ratio() >= 0.87
        for key in keys
        for name in names
        if len(name) >= 7
    )
