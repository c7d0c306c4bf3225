"""`forecast_demand`: a whole catalog's history in, the demand to come out."""

import numpy as np

from ssjax import _rules as rules
from ssjax._arrays import ArrayLike
from ssjax._records import by_label
from ssjax._rules import enforce
from ssjax.demand import Forecast, RandomLeadTime, lead_time_moments
from ssjax.forecast._fitting import as_history
from ssjax.forecast._history import read_history
from ssjax.forecast._model import Model
from ssjax.forecast._training import Histories, Sample
from ssjax.labels import labelled


def _for_each_item(values: ArrayLike, name: str, shape: tuple[int, ...]) -> np.ndarray:
    numbers = np.asarray(values, np.float64)
    try:
        numbers = np.broadcast_to(numbers, shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {numbers.shape}, which does not fit items of shape {shape}"
        ) from None
    enforce(rules.non_negative(name, numbers), shape)
    return numbers.ravel()


def forecast_demand(
    history: ArrayLike,
    *,
    lead_time: ArrayLike | RandomLeadTime = 0,
    season_length: int | None = None,
    horizon: int = 1,
    weights: ArrayLike | None = None,
) -> Forecast:
    """Demand in the periods to come, learnt from the past of a whole catalog.

    Items share seasons, and what the catalog's past shows of drift, of new and dying items, and
    of the error that lasts through a lead time. So pass all of them at once. An item without a
    sale gets a small rate from items like it. One with no observed period gets NaN parameters,
    which `solve` reports as invalid. The same catalog gives the same forecast, in any order.

    Args:
        history: Quantities, as in `fit_demand`: periods on the last axis, oldest first, and NaN
            where unobserved. All items' columns must be the same periods.
        lead_time: Each item's, in periods. Give `Problem` the same.
        season_length: The periods in a season, such as 52 for weeks. None for no season.
        horizon: How many periods the policy will be kept for. The forecast covers them all.
        weights: How much each item matters, such as its holding cost. Equal if not given.

    Returns:
        A `Forecast` with the shape of `history` less its periods.

    Examples:
        >>> import numpy as np, ssjax
        >>> sales = np.random.default_rng(0).poisson([10, 10, 10, 30] * 5, (8, 20))[:, :-1]
        >>> peak = ssjax.forecast_demand(sales, season_length=4)
        >>> year = ssjax.forecast_demand(sales, season_length=4, horizon=4)
        >>> round(peak.mean.mean(), -1).item(), round(year.mean.mean()) in (14, 15, 16)
        (30.0, True)
    """
    given = {"history": read_history(history), "lead_time": lead_time, "weights": weights}
    (past, lead, weights), labels = by_label(given, with_last_axis=("history",))
    sales = as_history(past)
    shape = sales.shape[:-1]
    items = Histories(
        sales.reshape(-1, sales.shape[-1]),
        _for_each_item(lead_time_moments(lead)[0], "lead_time", shape),
        _for_each_item(1.0 if weights is None else weights, "weights", shape),
    )
    season = 1 if season_length is None else rules.count("season_length", season_length, 1, 10**6)
    model = Model.learnt(Sample.of(items), season, rules.count("horizon", horizon, 1, 10**6))
    found = model.forecast(items)
    fields = found.mean, found.variance, found.persistent_error
    return labelled(Forecast(*(np.reshape(field, shape) for field in fields)), labels)
