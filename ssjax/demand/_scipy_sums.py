"""What a solver needs of a SciPy law, on the host: its table, its end and its exact moments.

`law` is a SciPy generator or a `Family`, and `rows` has a row of its parameters for each item.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np

from ssjax._status import MAX_LEVELS
from ssjax.demand._base import NO_END
from ssjax.demand._scipy_objects import Family

_NEGLIGIBLE = 1e-18
_SMOOTH_FROM = 1024  # units, past which a sum over the far tail of a density is its integral
_SUMMED = 1 << 16  # values of a discrete law, past which SciPy's own moments are quicker
_CELLS = 1 << 20


class Summary(NamedTuple):
    mean: Any  # NaN if the parameters are wrong, and infinite if it is or cannot be found
    variance: Any
    rough_variance: Any  # finite even where the variance is not
    highest: Any
    chance_of_any: Any


def is_discrete(law: Any) -> bool:
    return hasattr(law, "pmf")


def _each(method: Any, values: Any, rows: np.ndarray) -> np.ndarray:
    return method(values, *rows.T[..., None])


def table(law: Any, rows: np.ndarray, size: int) -> np.ndarray:
    """P(0), ..., P(size - 1), after rounding and with negative values moved to zero."""
    if is_discrete(law):
        pmf = _each(law.pmf, np.arange(size), rows)
        pmf[:, :1] = _each(law.cdf, 0, rows)
        return pmf
    return -np.diff(_each(law.sf, np.arange(size) + 0.5, rows), prepend=1.0)


def _highest(law: Any, rows: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Where the tail becomes negligible. SciPy's own quantiles fail or take for ever out there."""
    grid = np.unique(np.ceil(1.1 ** np.arange(362)))
    if is_discrete(law):
        beyond = _each(law.pmf, grid, rows) * np.diff(grid, append=NO_END)
        beyond = np.cumsum(np.nan_to_num(beyond)[:, ::-1], axis=1)[:, ::-1]
        # That is a bound only where the chances fall. So start past the mean, and check it.
        is_past = (beyond < _NEGLIGIBLE) & ~(grid <= np.reshape(law.mean(*rows.T), (-1, 1)))
    else:
        is_past = _each(law.sf, grid + 0.5, rows) < _NEGLIGIBLE
    highest = np.where(is_past.any(axis=1), grid[is_past.argmax(axis=1)], NO_END)
    near = highest <= MAX_LEVELS
    if near.any():
        holds = law.sf(highest[near] + 0.5 * (not is_discrete(law)), *rows[near].T) < 1e-11
        highest[near] = np.where(holds, highest[near], NO_END)
    return np.minimum(highest, np.maximum(np.ceil(end), 0.0))


def _tail(law: Any, rows: np.ndarray, start: int, power: int) -> np.ndarray:
    """E max(D^power - start^power, 0) of a density that is smooth from `start` on."""
    from scipy.integrate import tanhsinh

    def excess(x: np.ndarray, *own: np.ndarray) -> np.ndarray:
        density = start * law.pdf(start * x, *own)
        return np.where(density > 0, (x**power - 1) * density, 0.0)

    end = np.maximum(law.support(*rows.T)[1] / start, 1.0)
    found = tanhsinh(excess, 1.0, end, args=tuple(rows.T), rtol=1e-12, atol=1e-20)
    above, density = law.sf(start, *rows.T), law.pdf(start, *rows.T)
    # Euler and Maclaurin's term, for the step from the integral to the sum over whole units.
    step = (2 * above * (power - 1) - power * start ** (power - 1) * density) / 24
    is_known = found.error <= 1e-9 * found.integral + 1e-18
    return np.where(is_known, start**power * found.integral + step, np.inf)


def _own_moments(law: Any, rows: np.ndarray) -> np.ndarray:
    """SciPy's mean and variance. It only warns where it has summed too few terms for them."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        moments = np.array(np.broadcast_arrays(*law.stats(*rows.T, moments="mv"), rows[:, 0])[:2])
    is_short = any("converge" in str(warning.message) for warning in heard) and is_discrete(law)
    return np.where(np.isfinite(moments) & (not is_short), moments, np.inf)


def _moments(law: Any, rows: np.ndarray, size: int, is_whole: np.ndarray) -> np.ndarray:
    """The mean, the variance, and the variance of the head alone."""
    pmf, k = table(law, rows, size + 1), np.arange(size + 1.0)
    if not is_discrete(law):
        pmf[:, -1] = law.sf(size - 0.5, *rows.T)
    mean = pmf @ k
    head = np.sum(pmf * (k - mean[:, None]) ** 2, axis=1)
    moments = np.stack([mean, head, head])
    if (rest := rows[~is_whole]).size:
        own = _own_moments(law, rest)
        if is_discrete(law):
            own = np.where(law.cdf(-1, *rest.T) < _NEGLIGIBLE, own, np.inf)
        else:
            near, more = mean[~is_whole], _tail(law, rest, size, 1)
            spread = head[~is_whole] + _tail(law, rest, size, 2) - more * (2 * near + more)
            own = np.where(np.isfinite(own), [near + more, spread], np.inf)
        moments[:2, ~is_whole] = own
    return moments


def summary(law: Any, rows: np.ndarray) -> Summary:
    found = np.full((len(Summary._fields), len(rows)), np.nan)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start, end = np.broadcast_arrays(*law.support(*rows.T), rows[:, 0])[:2]
        # The newer objects check their own parameters, of which a bound may be infinite.
        is_valid = (start <= end) & (np.isfinite(rows).all(axis=1) | isinstance(law, Family))
        if is_discrete(law):
            is_valid &= rows[:, -1] % 1 == 0
        if not (own := rows[is_valid]).size:
            return Summary(*found)
        highest = _highest(law, own, end[is_valid])
        if is_discrete(law):
            summed = np.minimum(highest, _SUMMED)
        else:  # a density may have corners anywhere up to its end, or at least within its bulk
            bulk = np.where(np.isinf(end[is_valid]), 2 * law.isf(1e-3, *own.T), highest)
            summed = np.minimum(np.fmin(highest, np.maximum(bulk, _SMOOTH_FROM)), MAX_LEVELS)
        sizes, moments = 2 ** np.ceil(np.log2(np.maximum(summed, 16))), np.zeros((3, len(own)))
        for size in np.unique(sizes).astype(int).tolist():
            group = np.flatnonzero(sizes == size)
            for part in np.array_split(group, min(group.size, 1 + group.size * size // _CELLS)):
                moments[:, part] = _moments(law, own[part], size, highest[part] <= size)
        moments[2] = np.minimum(moments[1], np.maximum(moments[2], moments[0] ** 2))
        some = law.sf(0.5 * (not is_discrete(law)), *own.T)
    found[:, is_valid] = [*moments, highest, some]
    return Summary(*found)
