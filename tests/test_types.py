"""What a type checker makes of a user's program."""

import dataclasses
import inspect
import re
import subprocess
import sys
import typing
from pathlib import Path

import pytest

import ssjax

ROOT = Path(__file__).parents[1]

# A line that ends in "array" must reveal one. A line that ends in an error code must get it.
PROGRAM = """
import jax.numpy as jnp
import numpy as np

import ssjax
from ssjax import classical, continuous, deterministic, echelon, finite_horizon, mdp

problem = ssjax.Problem(ssjax.Poisson([6, 21]), np.ones(2), jnp.array(9.0), 64, lead_time=(0, 1))
best = ssjax.solve(problem.replace(fixed_cost=32))
report = ssjax.evaluate(problem, best.reorder_point, [30, 65])
plan = finite_horizon.solve(finite_horizon.Problem(ssjax.Poisson([20, 40]), 1, 10, 100))
chain = mdp.MarkovProblem(ssjax.Poisson([4, 16]), [[0.9, 0.1], [0.2, 0.8]], 1, 9, 32)
watched = continuous.Problem([1.5], np.float32(20), jnp.ones(1), 100, size_pmf=[0, 0.5, 0.5])
stages = echelon.SerialProblem(ssjax.Poisson(5), [1, 1], 9, lead_time=[1, 1])

reveal_type(problem.holding_cost)  # array
reveal_type(ssjax.Poisson([6, 21]).mean)  # array
reveal_type(best.reorder_point)  # array
reveal_type(best.cost)  # array
reveal_type(best.status)  # array
reveal_type(report.fill_rate)  # array
reveal_type(plan.order_up_to_level)  # array
reveal_type(ssjax.cost_surface(problem, [1, 2], np.arange(3, 9)))  # array
reveal_type(ssjax.solve_constrained(problem, fill_rate=[0.9, 0.99]).cost)  # array
reveal_type(mdp.value_iteration(chain).error_bound)  # array
reveal_type(continuous.solve(watched).cost)  # array
reveal_type(echelon.solve(stages).cost)  # array
reveal_type(deterministic.wagner_whitin([90, 120], 500, jnp.ones(2)).order_quantity)  # array
reveal_type(classical.veinott_wagner(problem).tied_policies)  # array

ssjax.slove(problem)  # attr-defined
mdp.value_iterations(chain)  # attr-defined
best.reorder_piont  # attr-defined
ssjax.solve(problem, windw=64)  # call-arg
ssjax.solve(watched)  # arg-type
ssjax.solve(problem, window="wide")  # arg-type
ssjax.Problem(ssjax.Poisson(6), {"holding": 1}, 9, 64)  # arg-type
deterministic.wilson(None, 25, 4)  # arg-type
"""
EXPECTED = {
    number: line.partition("  # ")[2] for number, line in enumerate(PROGRAM.splitlines(), start=1)
}


@pytest.fixture(scope="module")
def findings(tmp_path_factory):
    """What mypy says about each line of the program, by line number."""
    program = tmp_path_factory.mktemp("types") / "program.py"
    program.write_text(PROGRAM)
    # As for an installed package, errors inside ssjax are not the user's to see.
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", str(program)]
    command += ["--cache-dir", str(ROOT / ".mypy_cache" / "user")]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 1, done.stdout + done.stderr
    found = dict.fromkeys(EXPECTED, "")
    for number, text in re.findall(r"program\.py:(\d+): (.*)", done.stdout):
        found[int(number)] += text + "\n"
    return found


def test_lists_numpy_and_jax_are_accepted(findings):
    valid = [number for number, expected in EXPECTED.items() if expected in ("", "array")]
    assert not {number: findings[number] for number in valid if "error:" in findings[number]}


def test_results_are_arrays(findings):
    for number in (number for number, expected in EXPECTED.items() if expected == "array"):
        revealed = r'Revealed type is "numpy\.ndarray\[.*\] \| jax[\w.]*\.Array"'
        assert re.search(revealed, findings[number]), PROGRAM.splitlines()[number - 1]


def test_mistakes_are_rejected(findings):
    for number, expected in EXPECTED.items():
        if expected not in ("", "array"):
            assert f"[{expected}]" in findings[number], PROGRAM.splitlines()[number - 1]


# Where the value is no array, and has no one type.
UNTYPED = {
    "ssjax.solve_catalog": {"catalog", "options", "return"},  # any library's table
    "ssjax.descend": {"optimizer"},  # Optax's, which is imported only when it is used
    "ssjax.classical.excess_cost": {"rule"},  # a function, a result or a pair
}


def annotations(module):
    """For each public function and record, the types of its arguments, result or fields."""
    for name in module.__all__:
        found = getattr(module, name)
        if inspect.ismodule(found):
            yield from annotations(found)
        elif inspect.isfunction(found) or dataclasses.is_dataclass(found):
            signature = inspect.signature(found)
            types = {name: entry.annotation for name, entry in signature.parameters.items()}
            result = signature.return_annotation
            if dataclasses.is_dataclass(result):
                types |= {f"return.{f.name}": f.type for f in dataclasses.fields(result)}
            yield f"{module.__name__}.{name}", types | {"return": result}


def is_vague(annotation):
    """Whether it is missing or `Any`, or has `Any` as a choice or as an entry."""
    if annotation in (typing.Any, inspect.Signature.empty):
        return True
    # NumPy's own types hold `Any` for shapes and dtypes, so only plain containers are opened.
    origin = getattr(typing.get_origin(annotation), "__name__", "")
    is_plain = origin in ("Union", "UnionType", "tuple", "list", "dict", "Mapping", "Sequence")
    return is_plain and any(map(is_vague, typing.get_args(annotation)))


def test_no_array_is_annotated_as_any():
    vague = [
        f"{name}: {argument}"
        for name, types in annotations(ssjax)
        for argument, annotation in types.items()
        if is_vague(annotation) and argument not in UNTYPED.get(name, ())
    ]
    assert not vague
