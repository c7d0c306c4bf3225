"""The command as a process: terminals, pipes, start-up and the cache."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

COMMAND = [sys.executable, "-m", "ssjax"]
CATALOG = "item,demand_mean,holding_cost,stockout_cost,fixed_cost\n[red]é\x1b[2J,21,1,9,64\n"


def test_a_terminal_gets_a_table_without_the_users_markup(cli, write, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "120")
    out = cli("solve", write(CATALOG)).out
    assert r"[red]é\x1b[2J" in out
    assert "\x1b[2J" not in out
    assert "97.9%" in out


def test_a_long_run_shows_progress(cli, write, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("ssjax.cli._display._PATIENCE", -1)
    run = cli("solve", write(CATALOG))
    assert "Solving" in run.err
    assert run.column("reorder_point") == ["15"]


@pytest.mark.parametrize("arguments", [["solve", "--help"], ["solve", "x.csv", "--fixed-cots=1"]])
def test_help_and_mistakes_do_not_import_jax(arguments):
    script = f"import sys, ssjax.cli; ssjax.cli.main({arguments}); assert 'jax' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


def test_the_cache_is_used_and_never_needed(write, tmp_path):
    path = write(CATALOG)

    def solve(cache):
        env = os.environ | {"XDG_CACHE_HOME": str(cache), "LC_ALL": "C", "PYTHONUTF8": "0"}
        del env["JAX_COMPILATION_CACHE_DIR"]
        done = subprocess.run([*COMMAND, "solve", path], env=env, capture_output=True, check=True)
        return done.stdout.decode()

    with ThreadPoolExecutor() as pool:
        first, second = pool.map(solve, [tmp_path] * 2)
    assert "é" in first
    assert ",15,65," in first
    (entry,) = (tmp_path / "ssjax").iterdir()
    stored = entry.stat().st_ino
    assert solve(tmp_path) == first == second
    assert entry.stat().st_ino == stored

    entry.write_bytes(entry.read_bytes()[:-1000] + bytes(1000))
    assert solve(tmp_path) == first
    assert entry.stat().st_ino != stored
    assert solve(path) == first  # no folder can be made under a file


def test_jaxs_own_cache_does_not_spoil_the_commands(write, tmp_path):
    for cache in ("fills JAX's", "takes from it", "takes from it"):
        env = os.environ | {"XDG_CACHE_HOME": str(tmp_path / cache)}
        assert env["JAX_COMPILATION_CACHE_DIR"]
        done = subprocess.run([*COMMAND, "solve", write(CATALOG)], env=env, capture_output=True)
        assert b",15,65," in done.stdout
