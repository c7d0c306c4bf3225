"""A dated history in any layout, against the plain array of items by periods."""

import jax
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import ssjax

ITEMS, SHUFFLE = ["bolt", "nut", "washer"], [2, 0, 1]
# Each item has a trend, so that the order of the periods shows in the fit.
SALES = np.random.default_rng(0).poisson(np.outer([1, 2, 4], np.arange(1, 25))).astype(float)
MONTHS = pd.date_range("2022-01-01", periods=24, freq="MS")
MIXED = np.random.default_rng(1).permutation(24)
HOLDING = np.array([1.0, 2.0, 3.0])


def assert_same(found, expected):
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, 1e-12, strict=True), found, expected)


def shuffled(values):
    return pd.Series(values, ITEMS).iloc[SHUFFLE]


def down(dates):
    return pd.DataFrame(SALES.T, dates, ITEMS).iloc[MIXED]


def with_column(dates):
    return {"when": [dates[at] for at in MIXED], **dict(zip(ITEMS, SALES[:, MIXED], strict=True))}


LAYOUTS = {
    "months": down(MONTHS),
    "month ends": down(MONTHS + pd.offsets.MonthEnd()),
    "working days": down(pd.bdate_range("2024-01-03", periods=24)),
    "summer time": down(pd.date_range("2024-03-20", periods=24, tz="Europe/Berlin")),
    "hours": down(pd.date_range("2024-03-20", periods=24, freq="h")),
    "periods": down(pd.period_range("2022-01-03", periods=24, freq="W")),
    "date objects": down(MONTHS.date),
    "iso days": down(MONTHS.strftime("%Y-%m-%d")),
    "iso months": down(MONTHS.strftime("%Y-%m")),
    "iso weeks": down(pd.date_range("2020-11-02", periods=24, freq="7D").strftime("%G-W%V")),
    "quarters": down(pd.period_range("2018Q1", periods=24, freq="Q").astype(str)),
    "numbered weeks": pd.DataFrame(SALES.T, (np.arange(24) + 40) % 52, ITEMS).rename_axis("week"),
    "dates across": down(MONTHS).T,
    "no dates": pd.DataFrame(SALES, ITEMS),
    "pandas column": pd.DataFrame(with_column(MONTHS)),
    "polars column": pl.DataFrame(with_column(MONTHS.date)),
    "polars text": pl.DataFrame(with_column(MONTHS.strftime("%Y-%m-%d"))),
    "arrow column": pa.table(with_column(MONTHS.date)),
    "xarray": xr.DataArray(down(MONTHS), dims=("when", "item")),
    "xarray by name": xr.DataArray(SALES.T, {"item": ITEMS}, ("time", "item")),
}


@pytest.mark.parametrize("history", LAYOUTS.values(), ids=LAYOUTS)
def test_a_fit_reads_periods_in_order_and_keeps_the_items(history):
    problem = ssjax.Problem(ssjax.fit_demand(history), shuffled(HOLDING), 9, 64)
    assert_same(problem, ssjax.Problem(ssjax.fit_demand(SALES), HOLDING, 9, 64))


def test_other_shapes():
    assert_same(ssjax.fit_demand(down(MONTHS)["nut"]), ssjax.fit_demand(SALES[1]))
    assert_same(
        ssjax.fit_demand(pl.from_pandas(down(MONTHS.astype(str)).T)), ssjax.fit_demand(SALES)
    )
    cube = np.stack([SALES, 2 * SALES])
    turned = xr.DataArray(cube, {"t": MONTHS}, ("store", "item", "t")).transpose("store", "t", ...)
    assert_same(ssjax.fit_demand(turned), ssjax.fit_demand(cube))


def test_part_numbers_are_not_dates():
    history = pd.DataFrame(SALES, ["1042-07", "1042-08", "1042-09"])
    assert_same(ssjax.fit_demand(history), ssjax.fit_demand(SALES))


def test_a_forecast_lines_up_its_arguments():
    lead = np.array([0, 1, 3])
    found = ssjax.forecast_demand(down(MONTHS), lead_time=shuffled(lead), weights=shuffled(HOLDING))
    expected = ssjax.forecast_demand(SALES, lead_time=lead, weights=HOLDING)
    assert_same(
        ssjax.Problem(found, shuffled(HOLDING), 9, 64), ssjax.Problem(expected, HOLDING, 9, 64)
    )


def test_a_backtest_lines_up_its_arguments():
    def run(history, given):
        current = given(10 * HOLDING), given(50 * HOLDING)
        return ssjax.backtest(history, given(HOLDING), 9, 64, train=12, current=current)

    assert_same(run(down(MONTHS), shuffled), run(SALES, np.array))


LOG = down(MONTHS).rename_axis(index="date", columns="item").stack().rename("sold")
REFUSED = {
    "skip some periods": down(MONTHS).drop(MONTHS[5]),
    "not ISO's": down(MONTHS.strftime("%d/%m/%Y")),
    "but also 'Total'": down([*MONTHS[:-1], "Total"]),
    "several rows for one period": pl.from_pandas(LOG.reset_index()),
    "a level of its row index": LOG,
    "column 'note' of history": pd.DataFrame(with_column(MONTHS)).assign(note="none"),
    "periods in 'when', 'due'": pd.DataFrame(with_column(MONTHS)).assign(due=MONTHS),
    "several axes of time": xr.DataArray(np.ones((2, 2, 3)), dims=("year", "week", "item")),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_history_that_could_be_misread_is_refused(message):
    with pytest.raises(ValueError, match=message):
        ssjax.fit_demand(REFUSED[message])
