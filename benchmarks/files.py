"""The command as a whole process, and reading and writing at scale."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from ssjax._log import Log
from ssjax.catalog import SolveOptions, catalog_settings, read_parts, solve_items
from ssjax.tables import write_file

import workloads
from timing import figure, medians, peak_gigabytes, seconds

EXAMPLE = Path(__file__).parents[1] / "examples" / "synthetic_catalog.csv"


def process(*arguments, cache=""):
    environment = os.environ | {"SSJAX_CACHE_DIR": str(cache)}
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True)
    assert done.returncode in (0, 1), done.stderr
    assert b"Traceback" not in done.stderr, done.stderr


def waiting(path, scratch):
    def command(cache):
        process("-m", "ssjax", "solve", path, cache=cache)

    command(scratch / "kept")
    bare, first, later, helped = medians(
        lambda: process("-c", "import jax"),
        lambda: command(tempfile.mkdtemp(dir=scratch)),
        lambda: command(scratch / "kept"),
        lambda: process("-m", "ssjax", "solve", "--help"),
        rounds=7,
    )
    print(f"ssjax solve {path.name}, as a whole process")
    figure("python -c 'import jax'", bare, "s")
    figure("first run, as a multiple of that", first / bare, at_most=7)
    figure("later runs", later / bare, at_most=3.5)
    figure("--help", helped / bare)


def heavier_tasks(catalogs, scratch):
    items = workloads.enlarged(workloads.from_csv(catalogs[0])) if catalogs else None
    for name, rows in {"textbook": workloads.textbook(100_000), "real": items}.items():
        if rows is None:
            continue
        pl.DataFrame(rows._asdict()).with_row_index("item").write_csv(path := scratch / "items.csv")

        def command(output, *flags, path=path):
            arguments = "solve", path, "-o", scratch / output, *flags
            process("-m", "ssjax", *arguments, cache=scratch / "kept")

        calls = (
            lambda: command("out.csv"),
            lambda: command("out.xlsx"),
            lambda: command("out.csv", "--overall-fill-rate", "0.99"),
        )
        medians(*calls, rounds=1)
        plain, workbook, shared = medians(*calls, rounds=3)
        print(f"100,000 {name} items, as a whole process")
        figure("a plain run", plain, "s")
        figure("writing xlsx, as a multiple of that", workbook / plain, at_most=4)
        figure("--overall-fill-rate 0.99", shared / plain, at_most=4)


def textbook(rows):
    frame = pl.DataFrame(workloads.textbook(rows)._asdict())
    return frame.select(pl.format("SKU-{}", pl.int_range(rows)).alias("item"), pl.all())


def shares(path, output):
    """Seconds spent reading and writing a file, and solving it."""
    solving, log, settings = 0.0, Log(), catalog_settings(SolveOptions())

    def frames():
        nonlocal solving
        for items in read_parts(path, settings, log):
            started = time.perf_counter()
            answer = solve_items(items, settings.goals, log)
            solving += time.perf_counter() - started
            yield answer.frame(typed=False)

    return seconds(lambda: write_file(frames(), output)) - solving, solving


def text_files(scratch):
    times = {}
    for rows in (100_000, 1_000_000):
        textbook(rows).write_csv(path := scratch / "items.csv")
        runs = [shares(path, scratch / "policies.csv") for _ in range(4)][1:]
        times[rows] = [statistics.median(column) for column in zip(*runs, strict=True)]
    handling, solving = times[1_000_000]
    print("a million rows, CSV to CSV")
    figure("reading and writing over solving", handling / solving, at_most=1)
    figure("reading and writing, over that of a tenth of the rows", handling / times[100_000][0])


def measured(arguments, scratch):
    """The seconds and the peak gigabytes of the command."""
    code = f"import os; os.environ['SSJAX_CACHE_DIR'] = {str(scratch / 'kept')!r}\n"
    code += f"from ssjax.cli import main; assert main({arguments!r}) == 0"
    peaks = []
    return seconds(lambda: peaks.append(peak_gigabytes(code))), peaks[0]


def parquet_files(scratch):
    runs = []
    for rows in (1_000_000, 1_000_000, 10_000_000):  # the first run fills the cache
        textbook(rows).write_parquet(path := scratch / "items.parquet")
        runs.append(
            measured(["solve", str(path), "-o", str(scratch / "policies.parquet")], scratch)
        )
    print("ten million rows, Parquet to Parquet")
    figure("time", runs[2][0], "s")
    figure("over the time of a million", runs[2][0] / runs[1][0], at_most=11)
    figure("peak memory", runs[2][1], "GB", at_most=2)


def sales_log(lines):
    """Two years of dated lines, 50 for each item and store, in the order of their dates."""
    rng, items = np.random.default_rng(0), lines // 500
    item = rng.integers(0, items, lines)
    columns = {
        "Date": np.datetime64("2024-01-01") + np.sort(rng.integers(0, 728, lines)),
        "Invoice": np.arange(lines) // 3,
        "Store": "Store " + pl.Series(rng.integers(0, 10, lines)).cast(pl.String),
        "SKU": "SKU-" + pl.Series(item).cast(pl.String),
        "Qty": rng.integers(1, 6, lines) * np.where(rng.random(lines) < 0.01, -1, 1),
        "Unit cost": rng.uniform(5, 50, items).round(2)[item],
        "Lead time (days)": 7 * (1 + item % 4),
    }
    return pl.DataFrame(columns)


def logs(scratch):
    flags = ["--period=week", "--holding-rate=0.25", "--critical-ratio=0.95", "--fixed-cost=25"]
    runs = []
    for lines in (500_000, 5_000_000):
        sales_log(lines).write_csv(path := scratch / "sales.csv")
        arguments = ["solve", str(path), *flags, "-o", str(scratch / "policies.csv")]
        runs.append([measured(arguments, scratch) for _ in range(2)][1])  # the first compiles
    print("a log of five million lines, by item and store")
    figure("time", runs[1][0], "s")
    figure("over the time of 500,000 lines", runs[1][0] / runs[0][0], at_most=11)
    figure("peak memory", runs[1][1], "GB", at_most=2)


def main(catalogs):
    with tempfile.TemporaryDirectory() as name:
        waiting(catalogs[0] if catalogs else EXAMPLE, Path(name))
        heavier_tasks(catalogs, Path(name))
        text_files(Path(name))
        parquet_files(Path(name))
        logs(Path(name))
