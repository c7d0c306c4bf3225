"""What messages call a type, and which function solves each kind of problem."""

import sys
from collections.abc import Callable

# Those packages lie above this module, so they are named. Each is loaded if its problem exists.
_SOLVERS = {
    "ssjax.Problem": "solve",
    "ssjax.CustomProblem": "solve",
    "ssjax.finite_horizon.Problem": "solve",
    "ssjax.mdp.MarkovProblem": "policy_iteration",
    "ssjax.continuous.Problem": "solve",
    "ssjax.continuous.DiscountedProblem": "solve_discounted",
    "ssjax.echelon.SerialProblem": "solve",
    "ssjax.echelon.FiniteProblem": "solve_finite",
    "ssjax.echelon.DistributionProblem": "rationing_heuristic",
    "ssjax.perishable.Problem": "solve",
    "ssjax.dual_sourcing.Problem": "solve",
    "ssjax.bayesian.Problem": "solve",
}


def public_name(kind: type) -> str:
    """The shortest path that a class is imported by, such as "ssjax.continuous.Problem"."""
    if kind.__module__ == "builtins":
        return kind.__name__
    parts = kind.__module__.split(".")
    for path in (".".join(parts[:count]) for count in range(1, len(parts) + 1)):
        if getattr(sys.modules.get(path), kind.__name__, None) is kind:
            return f"{path}.{kind.__name__}"
    return f"{kind.__module__}.{kind.__qualname__}"


def kind_of(value: object) -> str:
    """What a message calls a value of the wrong type."""
    if isinstance(value, type):
        return f"the class {public_name(value)} itself"
    return public_name(type(value))


def _solver_path(problem: object) -> str | None:
    for name in map(public_name, type(problem).__mro__):
        if name in _SOLVERS:
            return f"{name.rpartition('.')[0]}.{_SOLVERS[name]}"
    return None


def usual_solver(problem: object) -> Callable[..., object]:
    """The function that solves a problem of any model."""
    if (path := _solver_path(problem)) is None:
        raise TypeError(
            f"problem must be an ssjax.Problem or another model's, not {kind_of(problem)}"
        )
    package, _, name = path.rpartition(".")
    return getattr(sys.modules[package], name)


def wrong_problem(problem: object, *wanted: type) -> TypeError:
    """The error for a problem of none of the `wanted` kinds, with the function that takes it."""
    kinds = " or ".join(f"an {public_name(kind)}" for kind in wanted)
    advice = f": {path} takes that kind" if (path := _solver_path(problem)) else ""
    return TypeError(f"problem must be {kinds}, not {kind_of(problem)}{advice}")
