"""`ssjax solve` and `ssjax backtest`."""

from pathlib import Path

import polars as pl

from ssjax._columns import POLICY
from ssjax._log import InputError, Log
from ssjax.catalog import (
    BacktestOptions,
    Options,
    SolveOptions,
    answers,
    catalog_settings,
    read_parts,
)
from ssjax.cli._delivery import conclude, deliver, one_run, watching
from ssjax.cli._messages import tell
from ssjax.report import Summary
from ssjax.tables import check_destination


class _Run:
    def __init__(self, file: str, options: Options, output: Path | None, page: Path | None) -> None:
        inputs = [file, options.history, options.in_stock, options.past_orders]
        if output:
            check_destination(output, inputs)
        if page:
            check_destination(page, inputs, (".html", ".htm"))
        self._name = "standard input" if file == "-" else Path(file).name
        self._page, self.log, self.summary = page, Log(tell), Summary(page is not None)

    def finish(self, kind: str, preview: pl.DataFrame | None, output: Path | None) -> int:
        totals, report = self.summary.totals, self.summary.report
        if self._page and report:
            report.write(self._page, f"{kind} costs for {self._name}", totals, self.log)
            tell(f"Wrote {self._page}.")
        status = conclude(preview, output, self.summary)
        tell(f"{kind} cost of the solved rows: {totals.own.cost:,.2f} a period.")
        for verdict in totals.verdicts():
            tell(verdict)
        return status


def run_solve(
    file: str, options: SolveOptions, output: str | None, page: Path | None, scheduler: str | None
) -> int:
    target = None if output is None else Path(output)
    is_folder = target and (target.is_dir() or not target.suffix or str(output).endswith("/"))
    if target and is_folder and Path(file).is_dir():
        from ssjax.catalog import solve_folder

        run = _Run(file, options, None, page)
        with one_run():
            solve_folder(
                (Path(file), target), catalog_settings(options), scheduler, run.summary, run.log
            )
        return run.finish("Expected", None, target)
    if scheduler:
        raise InputError("--scheduler needs a folder of Parquet files, and a folder for -o")
    run, shown = (
        _Run(file, options, target, page),
        ("cost", "fill_rate", "mean_stock", "saving", "pricing"),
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

    run = _Run(file, options, output, page)
    shown = ("realised_cost", "realised_fill_rate", "rule_cost", "saving")
    with one_run() as bar:
        replayed = backtest_answers(file, catalog_settings(options), run.log, watching(bar, output))
        preview = deliver(replayed, output, run.summary, (*POLICY, *shown, "status"))
    return run.finish("Realised", preview, output)
