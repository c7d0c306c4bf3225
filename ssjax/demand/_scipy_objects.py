"""SciPy's newer distribution objects, such as `stats.Normal(mu=5, sigma=2)`, read as frozen ones.

SciPy has no public way to list an object's parameters or to change them, so the private names that
do it are all in this file.
"""

import copy
import dataclasses
from typing import Any, Protocol

import numpy as np

from ssjax._arrays import ArrayLike

Parameters = dict[str, ArrayLike]


class RandomVariable(Protocol):
    """One of SciPy's newer objects, which has been given its parameters."""

    def ccdf(self, x: Any, /) -> Any: ...

    def iccdf(self, p: Any, /) -> Any: ...


def is_random_variable(value: object) -> bool:
    return hasattr(value, "iccdf") and not isinstance(value, type)


def _is_a(variable: object, class_name: str) -> bool:
    return any(kind.__name__ == class_name for kind in type(variable).__mro__)


def parameters_of(variable: Any) -> Parameters:
    """Those that it was given, with those of any distribution that it transforms."""
    return dict(variable._original_parameters)


def as_classic(variable: Any, given: dict[str, np.ndarray]) -> tuple[Any, Parameters] | None:
    """The generator and the parameters of the frozen distribution that is the same, if one is."""
    from scipy import stats

    if _is_a(variable, "ShiftedScaledDistribution"):
        rest = dict(given)
        shift, factor = rest.pop("loc", 0.0), rest.pop("scale", 1.0)
        if np.any(np.less(factor, 0)) or not (inner := as_classic(variable._dist, rest)):
            return None
        generator, found = inner
        loc, scale = (np.multiply(factor, found.get(*x)) for x in (("loc", 0), ("scale", 1)))
        return generator, found | {"loc": loc + shift, "scale": scale}
    if type(variable) in (stats.Normal, type(stats.Normal())):  # the standard one is a subclass
        return stats.norm, {"loc": given.get("mu", 0.0), "scale": given.get("sigma", 1.0)}
    if type(variable) is stats.Uniform:
        return stats.uniform, {"loc": given["a"], "scale": given["b"] - given["a"]}
    if type(variable) is getattr(stats, "Binomial", None):
        return stats.binom, dict(given)
    # `make_distribution` borrows its formulas from a generator, to which they stay bound.
    for formula in ("_pdf_formula", "_pmf_formula"):
        owner = getattr(vars(type(variable)).get(formula), "__self__", None)
        if isinstance(owner, stats.rv_continuous | stats.rv_discrete):
            return owner, dict(given)
    return None


def _form(variable: Any) -> tuple[object, ...]:
    """All that tells one distribution from another, but for the values of its parameters."""
    inner = getattr(variable, "_dist", None)
    function = getattr(variable, "_g", None)  # of a monotonic transformation
    return type(variable), variable.tol, function, None if inner is None else _form(inner)


@dataclasses.dataclass(frozen=True)
class Family:
    """Distributions of one form, with the methods of a generator such as `stats.lognorm`.

    A method takes the parameters in the order of `names`, and then a `loc` that is always zero.
    Families of one form are equal, so that they share a compiled program.
    """

    example: Any = dataclasses.field(compare=False, repr=False)
    names: tuple[str, ...]
    form: tuple[object, ...]

    @staticmethod
    def of(variable: RandomVariable) -> "Family":
        kind = _DiscreteFamily if _is_a(variable, "DiscreteDistribution") else Family
        return kind(variable, tuple(sorted(parameters_of(variable))), _form(variable))

    @property
    def name(self) -> str:
        return type(self.example).__name__

    def _at(self, values: tuple[np.ndarray, ...]) -> Any:
        variable = copy.copy(self.example)
        variable._update_parameters(**dict(zip(self.names, values[:-1], strict=True)))
        return variable

    def _of_each(self, method: str, x: ArrayLike, values: tuple[np.ndarray, ...]) -> np.ndarray:
        # Adding the `loc` gives a row for each item, even if there is no other parameter.
        return np.array(getattr(self._at(values), method)(x + values[-1]))

    def pdf(self, x: ArrayLike, *values: np.ndarray) -> np.ndarray:
        return self._of_each("pdf", x, values)

    def cdf(self, x: ArrayLike, *values: np.ndarray) -> np.ndarray:
        return self._of_each("cdf", x, values)

    def sf(self, x: ArrayLike, *values: np.ndarray) -> np.ndarray:
        return self._of_each("ccdf", x, values)

    def isf(self, probability: ArrayLike, *values: np.ndarray) -> np.ndarray:
        return self._of_each("iccdf", probability, values)

    def support(self, *values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        start, end = self._at(values).support()
        return start + values[-1], end + values[-1]

    def mean(self, *values: np.ndarray) -> np.ndarray:
        return self._at(values).mean() + values[-1]

    def stats(self, *values: np.ndarray, moments: str) -> tuple[np.ndarray, np.ndarray]:
        return self.mean(*values), self._at(values).variance()


class _DiscreteFamily(Family):
    def pmf(self, x: ArrayLike, *values: np.ndarray) -> np.ndarray:
        return self._of_each("pmf", x, values)
