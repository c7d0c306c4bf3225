"""Small exports in the shapes of real ones. Their policies come from the compiled baseline."""

import tomllib
from pathlib import Path

import pytest

FOLDER = Path(__file__).parent / "exports"
CASES = tomllib.loads((FOLDER / "cases.toml").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", CASES)
def test_export(name, cli, monkeypatch):
    monkeypatch.chdir(FOLDER)
    case = CASES[name]
    run = cli(*case["arguments"])
    if run.status == 2:
        message = run.err.partition("The headers are")[0].lower()
        assert any(word.lower() in message for word in case.get("may_stop_naming", ())), run.err
    else:
        found = [f"{row['reorder_point']}:{row['order_up_to_level']}" for row in run.rows]
        assert found == case.get("policies")
