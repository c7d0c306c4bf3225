"""Reads each part of a catalog into numbers for its rows."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ssjax._log import Log
from ssjax.catalog.reading._added import earlier_results
from ssjax.catalog.reading._duplicates import Duplicates
from ssjax.catalog.reading._history import (
    Past,
    find_span,
    is_span,
    tidy_history,
    training_periods,
    wide_history,
)
from ssjax.catalog.reading._lines import LongHistory
from ssjax.catalog.reading._matching import match_columns, missing, refuse_unknown_fields
from ssjax.catalog.reading._names import CATALOG, HISTORY, headings
from ssjax.catalog.reading._quantities import DEMAND_FIELDS, SHARES, TEXT_FIELDS, Quantities
from ssjax.catalog.reading._reading import Hints, Reading
from ssjax.tables import Layout, NumberReader, Table, read_tables


class Part(NamedTuple):
    """Some rows of a catalog, as numbers."""

    given: Quantities
    history: np.ndarray | None  # what demand is fitted to
    recorded: np.ndarray | None  # that, and the periods that a backtest holds back


def catalog_tables(source: Any, layout: Layout, hints: Hints, log: Log) -> Iterator[Table]:
    return read_tables(source, headings(CATALOG, hints.columns), layout, log)


class CatalogReader:
    """Reads each part of one catalog, and reports on the whole when it is closed."""

    def __init__(self, hints: Hints, past: Past, log: Log) -> None:
        refuse_unknown_fields(hints.columns, [*CATALOG, *HISTORY])
        self._hints, self._past, self._log = hints, past, log
        self._numbers, self._duplicates = NumberReader(hints.decimal, log), Duplicates(log)
        has_lines = past.source is not None and not is_span(past.source)
        self._long = LongHistory(past, hints, log) if has_lines else None

    def read(self, table: Table, needs_stockout_cost: bool) -> Part:
        hints, past, log = self._hints, self._past, self._log
        fitted = past.source is not None
        earlier = earlier_results(table, keep_demand=not fitted)
        span, groups, vocabulary = None, {}, CATALOG
        if fitted:
            vocabulary = {k: v for k, v in CATALOG.items() if k not in DEMAND_FIELDS}
        if fitted and self._long is None:
            span = find_span(table, past.source, "--history", hints.date_order, log)
            groups["history"] = span.columns
        ignored = {*earlier, *groups.get("history", ())}
        matched = match_columns(table, vocabulary, hints.columns, log, ignored)
        groups |= {field: [name] for field, name in matched.items() if field not in TEXT_FIELDS}
        cells = self._numbers.read(table, groups, SHARES)

        reading = Reading.of(matched, earlier, span and span.period, hints, log)
        given = Quantities(table, reading, cells, hints, log)
        needed = needs_stockout_cost and not given.ways("target_fill_rate")
        priced = ("stockout_cost",) if needed else ()
        given.require(*(() if fitted else ("demand_mean",)), "holding_cost", *priced, "fixed_cost")
        history = None
        if span:
            history = wide_history(table, span, cells["history"], past.blank, log)
        elif self._long:
            if "item" not in matched:
                raise missing(table, {"item": "-"})
            history = self._long.join(table, table.text(matched["item"]))
        elif not given.ways("demand_variance"):
            log.say(
                "There is no variance, so it is taken to equal the mean, as for Poisson demand."
            )
        self._duplicates.add(table.text(matched["item"]) if "item" in matched else None)
        if history is None:
            return Part(given, None, None)
        recorded = tidy_history(table, history, log)
        return Part(given, training_periods(table, recorded, past.train, log), recorded)

    def close(self, is_all: bool) -> None:
        """Report on the parts read, which may be only some of the catalog's."""
        self._duplicates.report()
        if self._long and is_all:
            self._long.close()
