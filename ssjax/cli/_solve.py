"""`ssjax solve` and `ssjax backtest`."""

from pathlib import Path

from ssjax._columns import POLICY
from ssjax._log import InputError
from ssjax.catalog import (
    BacktestOptions,
    SolveOptions,
    answers,
    catalog_settings,
    read_parts,
)
from ssjax.cli._delivery import Run, deliver, one_run, watching


def run_solve(
    file: str, options: SolveOptions, output: str | None, page: Path | None, scheduler: str | None
) -> int:
    target = None if output is None else Path(output)
    is_folder = target and (target.is_dir() or not target.suffix or str(output).endswith("/"))
    if target and is_folder and Path(file).is_dir():
        from ssjax.catalog import solve_folder

        run = Run(file, options, None, page)
        with one_run():
            solve_folder(
                (Path(file), target), catalog_settings(options), scheduler, run.summary, run.log
            )
        return run.finish("Expected", None, target)
    if scheduler:
        raise InputError("--scheduler needs a folder of Parquet files, and a folder for -o")
    run, shown = (
        Run(file, options, target, page),
        ("cost", "fill_rate", "mean_stock", "saving", "review_interval", "pricing"),
    )
    with one_run() as bar:
        settings = catalog_settings(options)
        parts = read_parts(file, settings, run.log, watching(bar, target))
        solved = answers(parts, settings.goals, run.log)
        preview = deliver(solved, target, run.summary, (*POLICY, *shown, "status"))
    return run.finish("Expected", preview, target)


def run_backtest(
    file: str, options: BacktestOptions, output: Path | None, page: Path | None
) -> int:
    from ssjax.catalog import backtest_answers

    run = Run(file, options, output, page)
    shown = ("realised_cost", "realised_fill_rate", "rule_cost", "saving")
    with one_run() as bar:
        replayed = backtest_answers(file, catalog_settings(options), run.log, watching(bar, output))
        preview = deliver(replayed, output, run.summary, (*POLICY, *shown, "status"))
    return run.finish("Realised", preview, output)
