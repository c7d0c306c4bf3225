"""The table of items that a log by itself stands for."""

import numpy as np
import polars as pl

from ssjax._log import Log, listed, quoted
from ssjax.catalog.reading._checks import possible_lead_times
from ssjax.catalog.reading._hints import Hints, confirm_flag
from ssjax.catalog.reading._matching import candidates, idle_fields
from ssjax.catalog.reading._reading import DEMAND_FIELDS
from ssjax.catalog.reading._sample import Sample
from ssjax.catalog.reading.lines._columns import asked, in_proportion
from ssjax.catalog.reading.lines._gathering import Lines, combinations
from ssjax.catalog.reading.stock import stock_like
from ssjax.catalog.reading.vocabulary import CATALOG, LIMITS, SUPPLY, recognise, resembles, wording
from ssjax.tables import Table, as_numbers

_OF_AN_ITEM = {
    f: names for f, names in CATALOG.items() if f not in ("item", "location", *DEMAND_FIELDS)
}


def item_columns(
    sample: Sample, free: list[str], quantity: str, item: str | None, hints: Hints, log: Log
) -> list[str]:
    """The columns of a log that may say something of an item, such as its price."""
    named = [asked(sample, hints, field) for field in _OF_AN_ITEM]
    named += stock_like(sample, free, hints) if hints.has_own_stock else []
    idle = idle_fields(candidates(sample, SUPPLY, free), hints)
    wanted = {field: names for field, names in _OF_AN_ITEM.items() if field not in idle}
    tests = (
        wording.is_cost_of_a_unit,
        wording.is_price_unit,
        wording.is_description,
        wording.is_currency_of_prices,
    )

    def describes(name: str) -> bool:
        known = recognise(sample.header(name), wanted) or any(test(name) for test in tests)
        known = known or any(resembles(name, names) for names in LIMITS.values())
        if known and wording.is_price(name) and in_proportion(sample, name, quantity, item):
            log.say(f"Column {quoted(name)} is not used, as it is the amount of a whole line.")
            return False
        return bool(known) or bool(possible_lead_times(sample, [name]))

    return [name for name in sample.names if name in named or (name in free and describes(name))]


def doubt_changing_stock(
    sample: Sample, lines: Lines, owners: np.ndarray, described: list[str], hints: Hints, log: Log
) -> None:
    """A running balance is out of date if stock has moved since the last line that counts."""
    for name in stock_like(sample, described, hints) if hints.has_own_stock else ():
        codes, own = lines.columns[name].codes[lines.wanted], owners[lines.wanted]
        if combinations(own, codes) > combinations(own) and not hints.confirms(name):
            log.doubt(
                f"column {quoted(name)} changes from line to line, so it may not be today's stock: "
                f"give --stock FILE, or add {confirm_flag(name)} to take each item's latest"
            )


def _latest(
    lines: Lines, name: str, order: np.ndarray, owners: np.ndarray, count: int
) -> pl.Series:
    """For each owner, this column on the last line in `order` that has a value there."""
    column, chosen = lines.columns[name], np.full(count, -1)
    levels = [column.codes >= 0]
    if wording.is_price(name):  # a free sample is no price
        levels.append(column.each(as_numbers(column.labels) > 0, False))
    chosen[owners[order]] = order
    for stated in levels:
        usable = order[stated[order]]
        chosen[owners[usable]] = usable
    return column.at(chosen)


def item_table(
    sample: Sample,
    lines: Lines,
    days: np.ndarray,
    owners: np.ndarray,
    keys: dict[str, pl.Series],
    described: list[str],
    log: Log,
) -> Table:
    """A row for each owner of a wanted line, numbered as its latest line is."""
    count = next(iter(keys.values())).len()
    order = np.flatnonzero(lines.wanted & (owners >= 0))
    present = pl.Series(owners[order]).unique(maintain_order=True).to_numpy()
    order = order[np.argsort(days[order], kind="stable")]
    last = np.zeros(count, np.int64)
    last[owners[order]] = order
    columns = dict(keys)
    for name in described:
        cells, dtype = _latest(lines, name, order, owners, count), sample.table.frame[name].dtype
        columns[name] = cells.cast(pl.Float64) if dtype.is_numeric() else cells
    log.say(f"The file is a log, and gives a row for each {' and '.join(map(quoted, keys))}.")
    if described:
        log.say(f"Each item takes {listed(described, 12)} from its latest line that has one.")
    source = sample.table
    positions = {name: source.positions.get(name, -1) for name in columns}
    table = Table(
        pl.DataFrame(columns), lines.rows[last], positions, source.header_cells, source.separator
    )
    table.shown_as_percent, table.uncalculated = source.shown_as_percent, source.uncalculated
    return table.at(present)
