"""Fits a demand distribution to each item's history."""

from typing import Literal

import numpy as np

from ssjax._arrays import ArrayLike
from ssjax._records import by_label
from ssjax._rules import Rule, enforce
from ssjax.demand import NO_DEMAND_BELOW, CompoundPoisson, Demand, Discrete, NegativeBinomial
from ssjax.forecast._adaptive import Pool, moments, summarise
from ssjax.forecast._history import read_history
from ssjax.labels import labelled

Method = Literal["adaptive", "moments", "empirical", "compound"]
_MAX_TABLE_CELLS = 1 << 28


def as_history(history: np.ndarray | float) -> np.ndarray:
    """Checked quantities, with net returns as zero."""
    sales = np.asarray(history)
    if sales.ndim == 0 or sales.shape[-1] == 0:
        raise ValueError("history needs at least one period on its last axis")
    finite = Rule("history", sales, ~(abs(sales) > 1e15), "must be at most 1e15 in size", axes=1)
    enforce([finite], sales.shape[:-1])
    return np.maximum(sales, 0.0)


def fit_demand(history: ArrayLike, *, method: Method = "adaptive") -> Demand:
    """Demand fitted to `history`: periods on the last axis, oldest first, NaN where unobserved.

    A negative quantity (net returns) counts as zero. An item with no observed period gets NaN
    parameters, which `solve` reports as invalid.

    Args:
        history: Quantities, which need not be whole. A table or an xarray array may have its
            dates on any axis or in a column, and is read in their order. The demand keeps the
            labels of the items.
        method: "adaptive" gives a `NegativeBinomial` for the periods to come. It favours recent
            periods where they forecast better, allows for estimation error, and lets sparse
            items borrow from the rest, so pass a whole catalog at once. The other methods
            describe each item's past by itself. "moments" gives a `NegativeBinomial` with the
            mean and sample variance, which is Poisson where that variance is not above the mean.
            "empirical" gives the observed frequencies as a `Discrete`. "compound" gives a
            `CompoundPoisson` for intermittent demand: one arrival for each period with demand,
            of the sizes observed. The last two share a fractional quantity between the whole
            numbers beside it, keeping the mean.

    Returns:
        One distribution an item, with the shape of `history` less its periods.

    Examples:
        >>> import ssjax
        >>> ssjax.fit_demand([0, 4, 0, 0, 6], method="moments")
        NegativeBinomial(mean=2, variance=8)
    """
    (sales,), labels = by_label({"history": read_history(history)}, with_last_axis=("history",))
    return labelled(_fitted(as_history(sales), method), labels)


def _fitted(sales: np.ndarray, method: Method) -> Demand:
    with np.errstate(all="ignore"):
        if method == "adaptive":
            return _fit_adaptively(sales)
        if method == "moments":
            return NegativeBinomial(*moments(sales))
        if method in ("empirical", "compound"):
            return fit_table(sales, method, int(np.ceil(np.nanmax(sales, initial=1))) + 1)
    raise ValueError(f"method must be adaptive, moments, empirical or compound, but is {method!r}")


def _fit_adaptively(history: np.ndarray) -> Demand:
    mean, variance = map(np.array, moments(history))
    if (sold := mean >= NO_DEMAND_BELOW).any():
        summary = summarise(history[sold])
        mean[sold], variance[sold] = Pool.of(summary).moments(summary)
    return NegativeBinomial(mean, variance)


def fit_table(history: np.ndarray, method: str, size: int) -> Demand:
    """The empirical or compound fit, with tables of `size` entries."""
    shape, flat = history.shape[:-1], history.reshape(-1, history.shape[-1])
    if len(flat) * size > _MAX_TABLE_CELLS:
        raise ValueError(
            f"{len(flat):,} items with quantities up to {size - 1:,} make too large a table: fit "
            "the largest items apart, or count them in larger units"
        )
    rows, periods = np.nonzero(~np.isnan(flat))
    lower, part = np.divmod(flat[rows, periods], 1.0)
    cells = rows * size + lower.astype(np.int64)
    counts = np.bincount(cells, 1 - part, len(flat) * size)
    counts = counts + np.bincount(cells + (part > 0), part, len(flat) * size)
    counts = counts.reshape(*shape, size)
    observed = counts.sum(axis=-1, keepdims=True)
    pmf = counts / np.where(observed > 0, observed, np.nan)
    if method == "empirical":
        return Discrete(pmf)
    rate = pmf[..., 1:].sum(axis=-1, keepdims=True)
    sizes = np.where(rate > 0, pmf / np.where(rate > 0, rate, 1.0), np.arange(size) == 1)
    return CompoundPoisson(rate[..., 0], sizes * (np.arange(size) > 0))
