"""The commands on a history: the same forecast as the library's, however the file is read."""

import numpy as np
import polars as pl
import pytest

import ssjax

RNG = np.random.default_rng(0)
SEASON = 1 + 0.6 * np.sin(np.arange(36) * np.pi / 6)
SALES = RNG.poisson(RNG.uniform(3, 30, (120, 1)) * SEASON) * (np.arange(120) > 0)[:, None]
LEAD = np.arange(120) % 3
MONTHS = [f"{2023 + n // 12}-{n % 12 + 1:02}" for n in range(36)]
FRAME = pl.DataFrame(
    {"item": [f"I{n}" for n in range(120)], "lead_time": LEAD, "Min": 20, "Max": 60}
    | dict(zip(MONTHS, SALES.T, strict=True))
)
COSTS = ("--holding-cost", 1, "--stockout-cost", 19, "--fixed-cost", 30)
FLAGS = ("--history", "2023-01:2025-12", *COSTS)
FIELDS = ("demand_mean", "demand_variance", "persistent_error")


@pytest.fixture
def file(write):
    return write(FRAME.write_csv())


def fields(demand):
    return np.stack([demand.mean, demand.variance, demand.persistent_error])


@pytest.fixture(scope="module")
def expected():
    return ssjax.forecast_demand(SALES, lead_time=LEAD, season_length=12, horizon=3)


def test_the_default_is_the_forecast_and_its_result_can_be_solved_again(cli, file, write, expected):
    run = cli("solve", file, *FLAGS)
    assert np.array([run.numbers(name) for name in FIELDS]) == pytest.approx(fields(expected))
    best = ssjax.solve(ssjax.Problem(expected, 1.0, 19.0, 30.0, lead_time=LEAD))
    assert run.numbers("order_up_to_level") == best.order_up_to_level.tolist()
    again = cli("solve", write(run.out, "result.csv"), *COSTS)
    assert again.policies == run.policies
    assert again.column("distribution") == run.column("distribution")


def test_an_item_without_sales_is_marked_and_is_no_saving(cli, file):
    run = cli("solve", file, *FLAGS)
    unsold, sold = run.rows[:2]
    assert (unsold["distribution"], sold["distribution"]) == ("forecast without sales", "forecast")
    assert float(unsold["fill_rate"]) < 0.9
    assert (unsold["saving"], bool(sold["saving"])) == ("", True)
    assert "On 119 items" in run.err
    assert "expected under the model" in run.err


def test_streamed_parts_and_partitions_give_the_same_forecast(
    cli, file, tmp_path, expected, monkeypatch
):
    (folder := tmp_path / "parts").mkdir()
    for start in (0, 40, 80):
        FRAME[start : start + 40].write_parquet(folder / f"{start:03}.parquet")
    assert cli("solve", folder, *FLAGS, "-o", tmp_path / "out").status == 0
    found = pl.read_parquet(tmp_path / "out").select(FIELDS).to_numpy().T
    assert found == pytest.approx(fields(expected))
    monkeypatch.setattr("ssjax.tables.formats._decoding.BLOCK_BYTES", 4096)
    run = cli("solve", file, *FLAGS)
    assert np.array([run.numbers(name) for name in FIELDS]) == pytest.approx(fields(expected))


def test_a_month_without_a_column_does_not_shift_the_season(cli, write):
    run = cli("solve", write(FRAME.drop("2024-06").write_csv()), *FLAGS)
    sales = np.where(np.arange(36) == 17, np.nan, SALES)
    found = ssjax.forecast_demand(sales, lead_time=LEAD, season_length=12, horizon=3)
    assert run.numbers("demand_mean") == pytest.approx(found.mean)


def test_a_backtest_with_refits_is_the_librarys(cli, file, tmp_path):
    page = tmp_path / "report.html"
    run = cli("backtest", file, *FLAGS, "--train", 24, "--refit", 4, "--report", page)
    asked = {"method": "forecast", "season_length": 12, "refit": 4, "current": (20, 60)}
    found = ssjax.backtest(SALES, 1.0, 19.0, 30.0, train=24, lead_time=LEAD, **asked)
    sides = {"realised": found.fitted, "rule": found.rule_of_thumb, "current": found.current}
    for prefix, side in (sides | {"smoothing": found.smoothing, "tsb": found.tsb}).items():
        assert run.numbers(f"{prefix}_cost") == pytest.approx(side.cost)
    assert run.numbers("promised_cost") == pytest.approx(found.promised_cost)
    assert run.numbers("promised_fill_rate") == pytest.approx(found.promised_fill_rate)
    interval = "95% interval {:.3f} to {:.3f}".format(*found.cost_interval("sba"))
    for text in (run.err, page.read_text()):
        assert all(words in text for words in (interval, "promised a fill rate", "in view"))


def test_a_plan_from_history_follows_the_season(cli, write):
    run = cli("plan", write(FRAME[:30].write_csv()), *FLAGS, "--salvage-value", 0)
    assert run.status == 0
    assert run.column("period")[:12:11] == ["Jan 2026", "Dec 2026"]
    forecast = np.reshape(run.numbers("forecast"), (30, 12))
    assert forecast.sum(axis=0) == pytest.approx(SALES[:30].mean(1).sum() * SEASON[:12], rel=0.12)
    plan = ssjax.finite_horizon.solve(
        ssjax.finite_horizon.Problem(
            ssjax.NegativeBinomial(forecast[3], run.numbers("forecast_variance")[36:48]), 1, 19, 30
        )
    )
    assert run.numbers("order_up_to_level")[36:48] == plan.order_up_to_level.tolist()


def test_a_forecast_and_its_error_from_elsewhere(cli, write):
    text = (
        "demand_mean,demand_variance,persistent_error,lead_time\n20,30,4,5\n20,30,,5\n20,30,-1,5\n"
    )
    run = cli("solve", write(text), *COSTS)
    best = ssjax.solve(ssjax.Problem(ssjax.Forecast(20, 30, [4, 0]), 1, 19, 30, lead_time=5))
    assert run.numbers("reorder_point")[:2] == best.reorder_point.tolist()
    assert run.rows[2]["note"].startswith("persistent_error must not be negative")
