"""Demand from SciPy's distributions."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, Protocol

import jax
import numpy as np

from ssjax._arrays import Array, ArrayLike, Numbers
from ssjax._names import kind_of
from ssjax._records import by_label, namespace, series, setting
from ssjax._rules import Rule
from ssjax.backend import from_host
from ssjax.demand import _scipy_sums as sums
from ssjax.demand._base import NO_END, Demand
from ssjax.demand._binomial import Binomial
from ssjax.demand._counts import NegativeBinomial, Poisson
from ssjax.demand._rounded import Gamma, Normal
from ssjax.demand._scipy_objects import (
    Family,
    Parameters,
    as_classic,
    is_random_variable,
    parameters_of,
)
from ssjax.demand._tabulated import Discrete
from ssjax.labels import labelled


class Frozen(Protocol):
    """A SciPy distribution that has been given its parameters."""

    dist: Any


class SciPyDemand(Demand):
    """A law whose tables SciPy works out, as long as a solver asks. `as_demand` makes one."""

    # The parameters, and then their `Summary`. One array, so that neither changes alone.
    terms: Numbers = series()
    law: Any = setting()

    fixed_fields = ("terms",)
    calls_python: ClassVar[bool] = True

    def _summary(self) -> sums.Summary:
        terms = self.terms if namespace(self) is np else jax.lax.stop_gradient(self.terms)
        return sums.Summary(*(terms[..., i] for i in range(-len(sums.Summary._fields), 0)))

    def rules(self) -> Iterator[Rule]:
        mean, name = self._summary().mean, self.law.name
        whole = ", and its loc must be a whole number" * sums.is_discrete(self.law)
        yield Rule(name, None, mean == mean, f"must have parameters that SciPy accepts{whole}")
        advice = "with an infinite one, every policy has an infinite cost"
        holds = mean < np.inf
        yield Rule(name, None, holds, "must have a finite mean that SciPy can find", advice=advice)

    def expectation(self) -> Array:
        return self._summary().mean

    def rough_moments(self) -> tuple[Array, Array]:
        return self._summary().mean, self._summary().rough_variance

    def _variance(self) -> Array:
        return self._summary().variance

    def chance_of_any(self) -> Array:
        return self._summary().chance_of_any

    def support(self, periods: Array | float) -> tuple[Array, Array]:
        xp = namespace(self, periods)
        highest = xp.minimum(xp.ceil(periods) * self._summary().highest, NO_END)
        return 0 * highest, highest

    def table(self, size: int) -> Array:
        def tabulated(own: np.ndarray) -> np.ndarray:
            rows, back = np.unique(own.reshape(-1, own.shape[-1]), axis=0, return_inverse=True)
            with np.errstate(all="ignore"):
                pmf = np.nan_to_num(sums.table(self.law, rows, size))
            return pmf[back.reshape(own.shape[:-1])]

        parameters = self.terms[..., : -len(sums.Summary._fields)]
        real = jax.dtypes.canonicalize_dtype(float)
        tables = jax.ShapeDtypeStruct((*parameters.shape[:-1], size), real)
        return from_host(tabulated, tables, parameters)

    def __repr__(self) -> str:
        return f"as_demand({self.law.name})"


def _ours(name: str, loc: Any, *rest: Any) -> Demand | None:
    """The same law in one of our families, which are quicker and have derivatives."""
    if name == "norm" and np.all((loc >= 0) & (rest[0] > 0)):
        return Normal(loc, rest[0] ** 2)
    makers: dict[str, Callable[..., Demand]] = {
        "poisson": Poisson,
        "binom": Binomial,
        "bernoulli": lambda p: Binomial(1, p),
        "nbinom": lambda n, p: NegativeBinomial(n * (1 - p) / p, n * (1 - p) / p**2),
        "gamma": lambda a, scale: Gamma(a * scale, a * scale**2),
        "expon": lambda scale: Gamma(scale, scale**2),
    }
    if name not in makers or np.any(loc != 0) or np.ndim(loc):
        return None
    with np.errstate(all="ignore"):
        return makers[name](*map(np.float64, rest))


def _listed(values: np.ndarray, chances: np.ndarray) -> Discrete:
    if np.any(values % 1) or values.max() > 1 << 22:
        raise ValueError("the values of a discrete law must be whole numbers, up to 4,194,304")
    return Discrete(np.bincount(np.maximum(values, 0).astype(int), chances))


def from_scipy(given: Any) -> Demand:
    """`as_demand` for anything but a mixture."""
    if is_random_variable(given):
        generator, values = Family.of(given), parameters_of(given)
    else:
        generator, values = _thawed(given)
    numbers, labels = by_label(values)
    arrays = dict(zip(values, map(np.asarray, numbers), strict=True))
    if not isinstance(generator, Family):
        demand = _from_generator(generator, arrays)
    elif classic := as_classic(given, arrays):
        demand = _from_generator(*classic)
    else:
        demand = _tabulated(generator, [*(arrays[name] for name in generator.names), np.zeros(())])
    return labelled(demand, labels)


def _parameter_names(generator: Any) -> list[str]:
    shapes = (generator.shapes or "").replace(",", " ").split()
    return [*shapes, "loc"] if sums.is_discrete(generator) else [*shapes, "loc", "scale"]


def _thawed(frozen: Any) -> tuple[Any, Parameters]:
    """The generator of a frozen distribution, and the parameters that it was given."""
    from scipy import stats

    if isinstance(frozen, stats.rv_histogram) or hasattr(frozen, "xk"):  # these have no parameters
        frozen = frozen.freeze()
    generator = getattr(frozen, "dist", None)
    if not isinstance(generator, stats.rv_discrete | stats.rv_continuous):
        kind = kind_of(frozen)
        if isinstance(frozen, stats.rv_discrete | stats.rv_continuous):
            kind = f"scipy.stats.{frozen.name} without its parameters"
        raise TypeError(
            "demand must be a distribution such as ssjax.Poisson(mean) or scipy.stats.Normal(mu=5, "
            f"sigma=2), or a frozen one such as scipy.stats.lognorm(0.5, scale=10), not {kind}"
        )
    return generator, dict(
        zip(_parameter_names(generator), frozen.args, strict=False)
    ) | frozen.kwds


def _from_generator(generator: Any, given: Mapping[str, ArrayLike]) -> Demand:
    from scipy import stats

    given = {"loc": 0.0, "scale": 1.0, **given}
    values = {name: np.asarray(given[name]) for name in _parameter_names(generator)}
    if hasattr(generator, "xk") and not values["loc"].ndim:
        return _listed(generator.xk + values["loc"], generator.pk)
    standard = getattr(stats, generator.name or "", None)
    if type(standard) is type(generator):
        generator = standard  # each frozen one has a copy, which would be compiled for anew
        rest = (value for name, value in values.items() if name != "loc")
        if found := _ours(generator.name, values["loc"], *rest):
            return found
    return _tabulated(generator, list(values.values()))


def _tabulated(generator: Any, values: list[np.ndarray]) -> SciPyDemand:
    parameters = np.stack(np.broadcast_arrays(*values), axis=-1)
    rows, back = np.unique(parameters.reshape(-1, len(values)), axis=0, return_inverse=True)
    terms = np.column_stack([rows, *sums.summary(generator, rows)])
    return SciPyDemand(terms[back.reshape(parameters.shape[:-1])], law=generator)
