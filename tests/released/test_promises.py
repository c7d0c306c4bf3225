"""Whatever a release offered keeps working, and the result files that it wrote keep opening.

Each folder here is a release. Its offered.json lists its names, arguments, flags and columns.
"""

import dataclasses
import inspect
import json
import re
from pathlib import Path

import numpy as np
import pytest

import ssjax

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/offered.json"))
COSTS = ["--holding-rate", 0.25, "--critical-ratio", 0.95, "--fixed-cost", 25]
FITTED = ["--history", "E:P", "--fit", "moments", *COSTS]
RUNS = {
    "solve": [*FITTED, "--sensitivity"],
    "backtest": [*FITTED, "--train", 8],
    "plan": ["--forecast", "E:P", *COSTS],
}


def promised(pattern, releases=RELEASES):
    facts = (f for folder in releases for f in json.loads((folder / "offered.json").read_text()))
    found = {fact for fact in facts if re.match(pattern, fact)}
    assert found
    return found


def arguments(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return
    for place, parameter in enumerate(parameters):
        by_place = parameter.kind <= parameter.POSITIONAL_OR_KEYWORD
        yield f"{parameter.name} at {place}" if by_place else parameter.name
        if parameter.default is not parameter.empty:
            yield f"{parameter.name} is optional"


def offered(module):
    for name in module.__all__:
        value, path = getattr(module, name), f"{module.__name__}.{name}"
        yield path
        if inspect.ismodule(value):
            yield from offered(value)
        elif callable(value):
            yield from (f"{path}({argument})" for argument in arguments(value))
        if inspect.isclass(value):
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            yield from (f"{path}.{member}" for member in [*dir(value), *(f.name for f in fields)])


def policies(run):
    return " ".join(f"{r['SKU']}:{r['reorder_point']}:{r['order_up_to_level']}" for r in run.rows)


def test_names_and_arguments():
    # The signature of an enum is Python's own, and changes with its version.
    assert not promised(r"ssjax\.(?!Status\()") - set(offered(ssjax))
    assert ssjax.Status(value=np.array(2)) is ssjax.Status.INVALID
    assert not promised(r"Status\.") - {f"Status.{s.name} = {s.value}" for s in ssjax.Status}


@pytest.mark.parametrize("command", ["solve", "backtest", "plan", "explain"])
def test_flags(command, cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "400")
    flags = re.findall(r"--[a-z][a-z-]+", cli(command, "--help").out)
    assert not promised(f"{command} --") - {f"{command} {flag}" for flag in flags}


@pytest.mark.parametrize("command", RUNS)
def test_columns_and_policies(command, cli):
    run = cli(command, HERE / "export.csv", *RUNS[command])
    assert not promised(f"{command} column ") - {f"{command} column {name}" for name in run.rows[0]}
    assert promised(f"{command} gives ") == {f"{command} gives {policies(run)}"}


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
@pytest.mark.parametrize("kind", ["csv", "tsv", "xlsx", "parquet", "jsonl"])
def test_result_files_open(release, kind, cli):
    run, opens = cli("solve", release / f"result.{kind}", *FITTED), f"result.{kind} opens as "
    assert promised(opens, [release]) == {opens + policies(run)}
    assert "input_" not in run.out
