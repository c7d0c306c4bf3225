import os
import signal
import threading
import time

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from distributed import Client, LocalCluster

import ssjax

FLAGS = ("--holding-cost", 1, "--stockout-cost", 9)
COMPARED = ["item", "reorder_point", "order_up_to_level", "status"]


def catalog(count):
    rng = np.random.default_rng(0)
    mean = rng.uniform(1, 9, count)
    mean[5] = -1
    items = [f"{number:06}" for number in range(count)]
    return pl.DataFrame(
        {"item": items, "demand_mean": mean, "fixed_cost": rng.uniform(1, 60, count)}
    )


def expected(frame):
    return ssjax.solve_catalog(frame, holding_cost=1, stockout_cost=9)[COMPARED]


def partitioned(frame, folder, count):
    folder.mkdir()
    for number, part in enumerate(frame.iter_slices(frame.height // count)):
        part.write_parquet(folder / f"part.{number}.parquet")
    return folder


@pytest.fixture(scope="module")
def cluster():
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(host="127.0.0.1", **settings) as cluster, Client(cluster) as client:
        yield client


def test_killing_a_worker_loses_and_repeats_no_row(cluster, cli, tmp_path):
    frame, out = catalog(60_000), tmp_path / "out"
    source, written = partitioned(frame, tmp_path / "parts", 60), []
    victim = next(iter(cluster.run(os.getpid).values()))

    def kill_midway():
        deadline = time.monotonic() + 120
        while len(list(out.glob(".*/*.parquet"))) < 5 and time.monotonic() < deadline:
            time.sleep(0.005)
        os.kill(victim, signal.SIGKILL)
        written.append(len(list(out.glob(".*/*.parquet"))))

    killer = threading.Thread(target=kill_midway)
    killer.start()
    run = cli("solve", source, "-o", out, *FLAGS, "--scheduler", cluster.scheduler.address)
    killer.join()
    assert 5 <= written[0] < 60
    assert run.status == 1
    assert "Solved 59,999 of 60,000 rows" in run.err
    assert len(list(out.iterdir())) == 60
    assert pl.read_parquet(out)[COMPARED].sort("item").equals(expected(frame))


def test_a_dask_frame_gives_a_lazy_dask_frame(cluster):
    frame = catalog(900)
    lazy = ssjax.solve_catalog(
        dd.from_pandas(frame.to_pandas(), 3), holding_cost=1, stockout_cost=9
    )
    solved = lazy.compute()
    pd.testing.assert_series_equal(solved.dtypes, lazy.dtypes)
    assert pl.from_pandas(solved[COMPARED]).equals(expected(frame))


def test_folder_names_are_columns_with_or_without_an_output_folder(cli, tmp_path):
    frame = catalog(40).with_columns(lead_time=np.arange(40) % 3)
    frame.write_parquet(tmp_path / "parts", partition_by="lead_time")
    for name in ("out", "out.parquet"):
        assert cli("solve", tmp_path / "parts", "-o", tmp_path / name, *FLAGS).status == 1
        assert pl.read_parquet(tmp_path / name)[COMPARED].sort("item").equals(expected(frame))


def test_a_failed_run_leaves_the_earlier_result_whole(cli, tmp_path):
    source, out = partitioned(catalog(40), tmp_path / "parts", 2), tmp_path / "out"
    cli("solve", source, "-o", out, *FLAGS)
    before = {path: path.read_bytes() for path in out.iterdir()}
    (source / "part.1.parquet").write_bytes(b"PAR1 and no more")
    run = cli("solve", source, "-o", out, *FLAGS, "--lead-time", 2)
    assert (run.status, "part.1.parquet" in run.err) == (2, True)
    assert {path: path.read_bytes() for path in out.iterdir()} == before

    (source / "part.1.parquet").unlink()
    assert "would pass for a result" in cli("solve", source, "-o", out, *FLAGS).err
    assert "overlaps the input" in cli("solve", source, "-o", source, *FLAGS).err


def test_files_of_differing_types_join_into_one(cli, tmp_path):
    (folder := tmp_path / "parts").mkdir()
    for name, mean in (("a", 21), ("b", 21.5)):
        pl.DataFrame({"demand_mean": [mean]}).write_parquet(folder / f"{name}.parquet")
    run = cli("solve", folder, *FLAGS, "--fixed-cost", 64)
    assert run.numbers("demand_mean") == [21, 21.5]
    assert cli("solve", folder, *FLAGS, "--fixed-cost", 64, "-o", folder / "x.parquet").status == 2
