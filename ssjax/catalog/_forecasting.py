"""One forecast for a whole catalog, however many parts it is read in."""

import functools
from collections.abc import Iterable, Iterator

import numpy as np

from ssjax._log import Log
from ssjax.catalog._settings import Fit
from ssjax.catalog.reading import CatalogReader, Part
from ssjax.forecast import Histories, Model, Sample
from ssjax.tables import Table

UNSOLD = "Items without a sale, given a small rate from items like them"
_SEASONS = {"day": 7, "week": 52, "month": 12, "quarter": 4}
_HORIZONS = {"day": 28, "week": 4, "month": 3}

Models = dict[int, Model]
"""By the number of periods that each was learnt from."""


def origins(part: Part, fit: Fit) -> range:
    """The numbers of periods after which demand is fitted."""
    assert part.history is not None and part.recorded is not None
    first, end = part.history.shape[1], part.recorded.shape[1]
    return range(first, end, fit.refit) if fit.refit else range(first, first + 1)


def season_length(part: Part, fit: Fit) -> int:
    return fit.season_length or _SEASONS.get(part.given.period or "", 1)


def horizon(part: Part, fit: Fit) -> int:
    """How long a policy is kept. A backtest knows that."""
    assert part.history is not None and part.recorded is not None
    scored = part.recorded.shape[1] - part.history.shape[1]
    kept = min(fit.refit or scored, scored)
    return fit.horizon or kept or _HORIZONS.get(part.given.period or "", 1)


def say_forecast(part: Part, fit: Fit, log: Log) -> None:
    assert part.history is not None
    unit, length = part.given.period or "period", season_length(part, fit)
    season = f"with any season of {length} {unit}s"
    if length == 1:
        season = "without a season" + " (--period or --season-length gives one)" * (
            unit == "period"
        )
    elif part.history.shape[1] < length:
        season = "without a season, as the history is shorter than one"
    count = horizon(part, fit)
    log.say(
        f"Demand is forecast for the next {f'{count} {unit}s' if count > 1 else unit} (--horizon), "
        f"{season}."
    )


def histories(part: Part, periods: int) -> Histories:
    """The first periods of each row. One without a column is put back, to keep seasons in step."""
    assert part.recorded is not None
    sales = np.where(part.given.table.usable[:, None], part.recorded[:, :periods], np.nan)
    if part.period_numbers is not None:
        places = part.period_numbers[:periods] - part.period_numbers[0]
        if places[-1] >= periods and (np.diff(places) > 0).all():
            sales, known = np.full((len(sales), places[-1] + 1), np.nan), sales
            sales[:, places] = known
    # A row with a bad value here fails when it is solved, and must not spoil the others.
    lead_time, weights = (
        np.clip(np.nan_to_num(part.costs[field], posinf=0.0), 0.0, 1e15)
        for field in ("lead_time", "holding_cost")
    )
    return Histories(sales, lead_time, weights)


def learnt(parts: Iterable[Part], fit: Fit) -> Models:
    """From a sample of these parts' rows. Each model sees only the periods before its origin."""
    samples, learn = dict[int, Sample](), None
    for part in parts:
        for periods in origins(part, fit):
            samples[periods] = Sample.of(histories(part, periods), samples.get(periods))
        learn = functools.partial(
            Model.learnt, season_length=season_length(part, fit), horizon=horizon(part, fit)
        )
    return {periods: learn(sample) for periods, sample in samples.items()} if learn else {}


def learnt_ahead(reader: CatalogReader, tables: Iterator[Table], fit: Fit) -> Models:
    """From a pass over the parts of a catalog, before any is solved."""
    if fit.method != "forecast" or not reader.has_history:
        return {}
    unheard = Log()  # the parts have their say when they are read to be solved
    own = reader.for_worker(unheard)
    return learnt((own.read(table, unheard) for table in tables if own.suits(table)), fit)
