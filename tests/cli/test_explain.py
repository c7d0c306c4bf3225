import sys

import pytest


def test_explain_in_words_and_pictures(cli, examples, tmp_path):
    run = cli("explain", examples / "synthetic_catalog.csv", "001", "--figure", tmp_path / "a.png")
    assert run.status == 0
    for phrase in ("15 or less, order up to 65", "50.41", "97.9%", "fixed cost is from"):
        assert phrase in run.out
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("item", "status", "words"), [("A", 1, "'x'"), ("B", 0, "no demand"), ("C", 2, "no item")]
)
def test_items_without_a_policy(item, status, words, cli, write):
    flags = ["--holding-cost", 1, "--stockout-cost", 9, "--fixed-cost", 64]
    run = cli("explain", write("item,demand_mean\nA,x\nB,0\n"), item, *flags)
    assert run.status == status
    assert words in run.out + run.err


def test_sensitivity_adds_columns_once(cli, examples, tmp_path):
    cli("solve", examples / "synthetic_catalog.csv", "--sensitivity", "-o", tmp_path / "out.csv")
    run = cli("solve", tmp_path / "out.csv", "--sensitivity")
    assert run.out == (tmp_path / "out.csv").read_text()
    assert run.numbers("derivative_fixed_cost") == pytest.approx(run.numbers("orders_per_period"))


def test_no_progress_bar_stands_in_the_text(cli, examples, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(sys, "stdout", sys.stderr)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("ssjax.cli._display._PATIENCE", -1)
    before, _, text = cli("explain", examples / "synthetic_catalog.csv", "001").err.partition(
        "Item 001"
    )
    assert "Solving" in before
    assert "0%" not in before
    assert "fixed cost is from" in text
    assert "\x1b" not in text
