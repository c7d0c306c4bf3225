"""Checks a catalog's matches against its data, and its defaults against its unused columns."""

import re
from collections.abc import Iterator

import numpy as np

from ssjax._log import listed, quoted
from ssjax.catalog.reading._hints import Hints, column_flag, confirm_flag
from ssjax.catalog.reading._lead_times import has_own_units
from ssjax.catalog.reading._matching import TEXT_FIELDS, price_matters
from ssjax.catalog.reading._sample import Sample, mostly
from ssjax.catalog.reading._selection import Condition, where_flag
from ssjax.catalog.reading.vocabulary import BRACKETS, CURRENT, STOCK, plain, wording
from ssjax.tables import rate_unit

_COUNTED = ("demand_mean", "demand_variance", "demand_sd", "quantity")
_RATES = ("holding_cost", "stockout_cost", "demand_mean", "demand_variance", "demand_sd")


def _strange_word(field: str, header: str) -> str | None:
    """A word that may be a unit. In a price's header, only one after "per" could change it."""
    notes = " ".join(BRACKETS.findall(header))
    if field == "purchase_cost":
        notes = " ".join(re.findall(r"\b(?:per|pro|je|par|por) (\w+)", plain(header)))
    elif field not in _RATES or rate_unit(header):
        return None
    return next(iter(wording.strange_words(notes)), None)


def is_scaled(field: str, header: str) -> bool:
    is_of_several = field == "purchase_cost" and wording.is_of_packs(header)
    return is_of_several or wording.is_scaled(header)


def misgiving(sample: Sample, field: str, name: str) -> str | None:
    """Why a column's numbers may not be the field as they stand."""
    if is_scaled(field, name):
        return "seems to be scaled"
    if field in _COUNTED and (wording.counts_other_things(name) or sample.is_money(name)):
        return "seems not to count single units"
    if field == "demand_mean" and wording.is_sum_of_periods(name):
        return "seems to be a total of several periods"
    if field == "demand_mean" and wording.is_projection(name, sample.names):
        return "may be the stock expected, and not demand"
    if field == "purchase_cost" and wording.is_selling_price(name):
        return "seems to be a selling price, and stock is held at its cost"
    if word := _strange_word(field, name):
        return f"has the word {quoted(word)}, which may be a unit that is not known"
    return None


def _spread_doubts(
    sample: Sample, columns: dict[str, str], guessed: dict[str, str]
) -> Iterator[str]:
    for field in guessed.keys() & {"demand_variance", "demand_sd"}:
        name, lead = columns[field], columns.get("lead_time")
        place = sample.names.index(name)
        is_bare = not re.search("demand|sales|usage|consumption|forecast", plain(name))
        follows_lead = is_bare and place > 0 and sample.names[place - 1] == lead
        if wording.is_a_duration(name) or (follows_lead and not rate_unit(name)):
            other = f"the lead time's ({column_flag('lead_time_sd', name)})"
        elif is_bare and (sample.numbers(name) < 0).any():
            other = "a difference, as some are negative"
        else:
            continue
        yield (
            f"column {quoted(name)} may not be the spread of demand, but {other}: add "
            f"{column_flag(field, name)} if it is demand's, or {column_flag(field)} if not"
        )


def _holding_doubts(sample: Sample, columns: dict[str, str], name: str) -> Iterator[str]:
    """A holding cost that is the same share of every price is yearly. One that is not is a rate."""
    if "purchase_cost" not in columns or rate_unit(name):
        return
    holding, price = sample.numbers(name), sample.numbers(columns["purchase_cost"])
    known = (holding > 0) & (price > 0)
    if not known.any() or price[known].max() < 3 * price[known].min():
        return
    for way, meaning, rates in (
        ("yearly_holding_cost", "a year's cost", holding[known] / price[known]),
        ("holding_rate", "a yearly share of the price", holding[known]),
    ):
        is_likely = way == "yearly_holding_cost" or "carrying" in plain(name)
        if is_likely and np.ptp(rates) < 0.01 and 0.1 <= rates[0] <= 0.45:
            yield (
                f"column {quoted(name)} may be {meaning}: add {column_flag(way, name)} if so, or "
                f"{column_flag('holding_cost', name)} if it is the cost of a unit for one period"
            )


def factors(sample: Sample, name: str) -> Iterator[tuple[str, str]]:
    """Pairs of a count and a price whose product is this column."""
    total = sample.numbers(name)
    others = [other for other in sample.names[:60] if other != name]
    for price in (n for n in others if wording.is_price(n) and sample.is_numeric(n)):
        each = sample.numbers(price)
        for count in (other for other in others if other != price):
            counts = sample.numbers(count)
            telling = (np.abs(total) > 0) & (each > 0) & (each != 1) & (np.abs(counts) != 1)
            agrees = mostly(np.isclose(counts * each, total, 1e-3, 0.006) & (counts != 0), telling)
            # One or two products may be chance.
            if agrees and (np.unique(total[telling]).size > 2 or "sales" in plain(name)):
                yield count, price


def formula_doubts(sample: Sample, used: list[str], hints: Hints) -> Iterator[str]:
    for name in [n for n in used if n in sample.table.uncalculated and not hints.confirms(n)][:3]:
        yield (
            f"column {quoted(name)} has formulas that no spreadsheet has calculated: open and "
            f"save the workbook, or add {confirm_flag(name)} to take the values stored"
        )


def match_doubts(sample: Sample, columns: dict[str, str], hints: Hints) -> Iterator[str]:
    """Doubts about the columns that were matched by names other than their fields' own."""
    guessed = {
        field: name
        for field, name in columns.items()
        if field not in (name, *hints.columns, *TEXT_FIELDS, *CURRENT, *STOCK)
        and not hints.confirms(name)
    }
    is_used = price_matters(columns, hints) or wording.is_scaled(columns.get("purchase_cost", ""))
    if not is_used or "price_unit" in {*columns, *hints.values}:
        guessed.pop("purchase_cost", None)
    for field, name in guessed.items():
        why = misgiving(sample, field, name)
        if field == "demand_mean" and not why and (pair := next(factors(sample, name), None)):
            why = f"is {quoted(pair[0])} times {quoted(pair[1])}, and so money"
        if why:
            scale = "--price-unit N if it is for N units, or " * (field == "purchase_cost")
            yield (
                f"column {quoted(name)} {why}: add {scale}{column_flag(field, name)} to take it "
                f"as it is, or take {field} from elsewhere with --column {field}=HEADER"
            )
    yield from _spread_doubts(sample, columns, guessed)
    if "holding_cost" in guessed:
        yield from _holding_doubts(sample, columns, guessed["holding_cost"])


def possible_lead_times(sample: Sample, unused: list[str]) -> list[str]:
    found = []
    for name in filter(lambda name: wording.is_lead_time(name, has_units=True), unused):
        has_units = has_own_units(sample.text(name))
        if wording.is_lead_time(name, has_units) and (has_units or sample.may_matter(name)):
            found.append(name)
    return found


def default_doubts(sample: Sample, unused: list[str], settled: set[str]) -> Iterator[str]:
    """Doubts about fields that are not `settled`, where an unused column may hold one."""
    if "lead_time" not in settled:
        for name in possible_lead_times(sample, unused):
            yield (
                f"column {quoted(name)} may be the lead time: add {column_flag('lead_time', name)} "
                "if so, with --lead-time-unit if its header has none, or --lead-time 0 if orders "
                "arrive at once"
            )
    if "lead_time_sd" not in settled:
        for name in filter(sample.may_matter, filter(wording.is_spread_of_lead_time, unused)):
            yield (
                f"column {quoted(name)} may be the spread of the lead time: add "
                f"{column_flag('lead_time_sd', name)} if it is a standard deviation, or "
                f"{column_flag('lead_time_sd')} to take lead times as fixed"
            )
    if not settled & {"demand_variance", "demand_sd", "demand_cv"}:
        for name in filter(sample.may_matter, filter(wording.is_spread_of_demand, unused)):
            use = f"add {column_flag('demand_sd', name)} if it is a standard deviation, or"
            if not wording.is_a_standard_deviation(name):
                use = "make a column of standard deviations from it, or add"
            yield (
                f"column {quoted(name)} may be the spread of demand: {use} "
                f"{column_flag('demand_sd')} to take demand as Poisson"
            )


def mixture_doubts(
    sample: Sample, columns: dict[str, str], unused: list[str], period: str | None, hints: Hints
) -> Iterator[str]:
    """Doubts from unused columns that say that rows are in other units, or are not demand."""
    chosen = {sample.table.find(Condition.of(text).header) for text in hints.where}
    keys = [columns[field] for field in ("item", "location", "date") if field in columns]
    repeats = "item" in columns and sample.distinct(*keys) <= 0.6 * sample.height
    is_priced = "purchase_cost" in columns and price_matters(columns, hints)
    for name in (name for name in unused[:200] if name not in chosen):
        values, confirm = sample.values(name)[:20].to_list(), confirm_flag(name)
        if "demand_mean" in columns and wording.is_unit_of_demand(name):
            if others := sorted(sample.time_units(name) - {period}):
                yield (
                    f"column {quoted(name)} says that demand is per {others[0]}: use --period "
                    f"{others[0]}, with --where for the rows that are, or add {confirm} if it is "
                    "per period"
                )
        elif is_priced and wording.is_currency_of_prices(name) and len(values) > 1:
            yield (
                f"column {quoted(name)} has prices in {listed(values)}: solve one currency at a "
                f"time, as with {where_flag(name, values[:1])}, or add {confirm} if each row's "
                "costs are all in one"
            )
        elif repeats and len(values) < 20:
            odd = list(filter(wording.is_another_series, values))
            if odd and (sales := [v for v in values if v not in odd and wording.is_sales(v)]):
                yield (
                    f"column {quoted(name)} gives an item rows of {listed(odd)} too: add "
                    f"{where_flag(name, sales[:1])} for its demand, or {confirm} to solve every row"
                )
