"""Decides which column holds which field, and doubts where two could."""

import itertools
from collections.abc import Collection, Mapping

import numpy as np

from ssjax._log import InputError, Log, flag, listed, quoted
from ssjax.catalog.reading._hints import Hints, column_flag
from ssjax.catalog.reading._sample import Sample, mostly
from ssjax.catalog.reading.vocabulary import (
    CODES,
    CURRENT,
    Vocabulary,
    plain,
    recognise,
    resembles,
    wording,
)
from ssjax.tables import Table, time_unit

TEXT_FIELDS = frozenset(
    {"item", "location", "lost_sales", "date", "lead_time_unit", "launch_date", "price_unit"}
    | {"supplier"}
)
WAYS = {
    "holding_cost": ("holding_cost", "yearly_holding_cost", "holding_rate"),
    "stockout_cost": ("stockout_cost", "critical_ratio"),
    "discount_factor": ("discount_factor", "interest_rate"),
    "demand_variance": ("demand_variance", "demand_sd"),
}
_USES_OF_A_PRICE = {"holding_rate", "interest_rate", "discount_factor", "lost_sales"}


def candidates(
    sample: Sample, vocabulary: Vocabulary, free: Collection[str]
) -> dict[str, list[str]]:
    """The `free` columns that are named like each field, the surest first."""
    ranked: dict[str, list[tuple[int, str]]] = {}
    for name in free:
        if found := recognise(sample.header(name), vocabulary):
            is_rate = found[0] == "holding_cost" and sample.is_percent(name)
            ranked.setdefault("holding_rate" if is_rate else found[0], []).append((found[1], name))
    return {
        field: [name for _, name in sorted(pairs, key=lambda pair: pair[0])]
        for field, pairs in ranked.items()
    }


def price_matters(fields: Collection[str], hints: Hints) -> bool:
    """Whether a policy could depend on the purchase cost, given the fields that have a column."""
    given = {*fields, *hints.values}
    lacks_holding_cost = not given & {"holding_cost", "yearly_holding_cost"}
    return hints.is_priced or lacks_holding_cost or bool(given & _USES_OF_A_PRICE)


def idle_fields(fields: Collection[str], hints: Hints) -> set[str]:
    """Those of suppliers that this run has no use for, given the fields that have a column."""
    if hints.stock:
        return set()
    is_shared = "supplier_order_cost" in {*fields, *hints.values} or hints.columns.get(
        "supplier_order_cost"
    )
    return {"supplier_min_value"} if is_shared else {"supplier_min_value", "supplier"}


def contenders(sample: Sample, field: str, names: list[str]) -> list[str]:
    """The candidates that remain once the data and the exact name have had their say."""
    exact = [name for name in names if sample.header(name).strip().lower() == field]
    if field not in TEXT_FIELDS:
        exact = exact or [name for name in names if sample.may_matter(name)]
    names = exact or names
    same = sample.group_alike if field in ("location", "supplier") else sample.agree
    return [n for i, n in enumerate(names) if not any(same(other, n) for other in names[:i])]


def ask_which(field: str, names: list[str], log: Log, otherwise: str = "") -> None:
    flags = " or ".join(column_flag(field, name) for name in names[:4])
    log.doubt(f"{field} could be any of {listed(names)}: choose with {flags}{otherwise}")


def _prices(sample: Sample, named: list[str], free: list[str]) -> list[str]:
    """The candidates for the purchase cost. Stock is held at its cost, not its selling price."""
    costs = [n for n in free if wording.is_cost_of_a_unit(n) and sample.may_matter(n)]
    if paid := [name for name in named if name in costs]:
        return paid
    if len(costs) == len(named) == 1:
        cost, price = sample.numbers(costs[0]), sample.numbers(named[0])
        # Far below the price, it is more likely to be one of the item's lesser costs.
        if mostly((cost <= price) & (cost > price / 20), (cost > 0) & (price > 0), 0.8):
            return costs if _is_plain_cost(costs[0]) else [*named, *costs]
    return [*named, *costs] if named else [name for name in costs if _is_plain_cost(name)]


def _is_plain_cost(header: str) -> bool:
    names = {"cost", "inputcost", "averagecost", "avgcost", "stdcost", "landedcost", "landed"}
    return recognise(header, {"cost": frozenset(names)}) is not None


def _price_unit(sample: Sample, free: list[str], price: str, log: Log) -> str | None:
    """The column that says how many units the price is for, if its cells leave no doubt."""
    for name in filter(wording.is_price_unit, free):
        sizes, texts = sample.numbers(name), [plain(text) for text in sample.values(name)[:50]]
        sizes = sizes[np.isfinite(sizes)]
        if sample.is_numeric(name) and np.isin(sizes, (0, 1, 10, 100, 1000, 10_000)).all():
            return name
        if sample.is_numeric(name):
            is_size = (sizes % 1 == 0).all()
        else:
            is_size = any(wording.is_bulk(text) for text in texts)
        if is_size:
            log.doubt(
                f"column {quoted(name)} may say how many units {quoted(price)} is for: add "
                f"{column_flag('price_unit', name)} to divide by it, or "
                f"{column_flag('price_unit')} if prices are for one unit"
            )
    return None


def _lead_time_unit(sample: Sample, free: list[str], lead: str) -> str | None:
    """A column of days and weeks that stands beside the lead time, or is named for a time."""
    for name in free:
        is_beside = sample.names.index(name) == sample.names.index(lead) + 1
        is_named = plain(name) in ("time unit", "unit of time", "time uom")
        if (is_beside or is_named) and wording.may_be_a_unit(name) and sample.time_units(name):
            return name
    return None


def _choose(sample: Sample, field: str, names: list[str], matters: bool, log: Log) -> str | None:
    if field in CODES:
        return names[0]
    names = contenders(sample, field, names)
    if len(names) > 1 and field in CURRENT:  # these only add columns, so the run can go on
        log.warn(f"{field} could be any of {listed(names)}: choose with --column {field}=HEADER.")
        return None
    if len(names) > 1 and matters:
        past = ", or with --history if they are past sales" if field == "demand_mean" else ""
        ask_which(field, names, log, past)
    return names[0]


def match_columns(
    sample: Sample, vocabulary: Vocabulary, hints: Hints, log: Log, ignored: Collection[str] = ()
) -> dict[str, str]:
    """The column of each field that has one. Those in `ignored` are never guessed."""
    matched = {
        field: sample.table.require(header, f"--column {field}")
        for field, header in hints.columns.items()
        if header and field in vocabulary
    }
    free = [name for name in sample.names if name not in (*ignored, *matched.values())]
    named = candidates(sample, vocabulary, free)
    named = {f: names for f, names in named.items() if f not in idle_fields(named, hints)}
    priced = price_matters(
        {*named, *matched} - {f for f, h in hints.columns.items() if not h}, hints
    )
    if priced:
        others = {n for field, names in named.items() if field != "purchase_cost" for n in names}
        spare = [name for name in free if name not in others]
        if "purchase_cost" in named or "purchase_cost" not in hints.values:
            named["purchase_cost"] = _prices(sample, named.get("purchase_cost", []), spare)
    for field, names in named.items():
        matters = priced if field == "purchase_cost" else field != "location"
        is_open = names and field not in (*hints.columns, "price_unit")
        if is_open and (chosen := _choose(sample, field, names, matters, log)):
            matched[field] = chosen
    if len(lone := CURRENT.keys() & matched.keys()) == 1 and not lone & hints.columns.keys():
        del matched[lone.pop()]  # half a policy cannot be priced
    if "purchase_cost" in matched and not hints.settles("price_unit"):
        unused = [name for name in free if name not in matched.values()]
        if size := _price_unit(sample, unused, matched["purchase_cost"], log if priced else Log()):
            matched["price_unit"] = size
    lead = matched.get("lead_time")
    has_unit = hints.lead_time_unit or "lead_time_unit" in {*matched, *hints.columns}
    if lead and not (has_unit or time_unit(lead)):
        unused = [name for name in free if name not in matched.values()]
        if unit := _lead_time_unit(sample, unused, lead):
            matched["lead_time_unit"] = unit
    return matched


def say_columns(title: str, matched: Mapping[str, str], log: Log) -> None:
    renamed = [f"{field} = {quoted(name)}" for field, name in matched.items() if field != name]
    same = [field for field, name in matched.items() if field == name]
    if matched:
        log.say(f"{title}: {', '.join(renamed + same)}.")


def point_out_near_misses(
    sample: Sample, unused: list[str], vocabulary: Vocabulary, settled: set[str], log: Log
) -> None:
    """Warn of columns that are named almost like a field that has none."""
    settled = settled.union(
        TEXT_FIELDS - {"lost_sales"}, *(w for w in WAYS.values() if settled & set(w))
    )
    halves = {f for f in CURRENT if f in settled or any(resembles(n, CURRENT[f]) for n in unused)}
    if halves != CURRENT.keys():
        settled |= CURRENT.keys()
    for name in itertools.filterfalse(wording.is_sum_of_periods, unused[:200]):
        alike = (
            f for f, names in vocabulary.items() if f not in settled and resembles(name, names)
        )
        if (field := next(alike, None)) and (field == "lost_sales" or sample.may_matter(name)):
            log.warn(
                f"Column {quoted(name)} is not used. If it holds {field}, add "
                f"{column_flag(field, name)}."
            )


def refuse_unknown_fields(asked: Mapping[str, str], known: Collection[str]) -> None:
    for field in asked:
        if field not in known:
            raise InputError(f"--column: {field!r} is not a field. They are {', '.join(known)}")


def missing(table: Table, alternatives: dict[str, str]) -> InputError:
    """The error for fields that have no column, with each one's other ways of being given."""
    wants = [
        f"no column for {field}: add --column {field}=HEADER"
        + (f", or {flag(field)} VALUE{others}" if others != "-" else "")
        for field, others in alternatives.items()
    ]
    return InputError(f"{'; '.join(wants)}. {table.headers()}")
