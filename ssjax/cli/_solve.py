"""`ssjax solve` and `ssjax backtest`."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ssjax.catalog._log import Log
from ssjax.catalog._options import BacktestOptions, Options, SolveOptions
from ssjax.catalog._report import Report
from ssjax.catalog._results import POLICY, Answer
from ssjax.catalog._solving import answers
from ssjax.catalog._totals import Totals, verdict
from ssjax.catalog._writing import check_destination
from ssjax.cli._delivery import Tally, conclude, deliver, one_run
from ssjax.cli._messages import tell

_Producer = Callable[[str, Any, Log, Callable[[int], None]], Iterator[Answer]]


def _run(
    producer: _Producer,
    file: str,
    options: Options,
    destinations: tuple[Path | None, Path | None],
    shown: Sequence[str],
    kind: str,
) -> int:
    (output, page), inputs = destinations, [file, options.history]
    if output:
        check_destination(output, inputs)
    if page:
        check_destination(page, inputs, (".html", ".htm"))
    log, tally, totals = Log(tell), Tally(), Totals()
    report = Report(
        f"{kind} costs and policies for {'the input' if file == '-' else Path(file).name}"
    )

    def summed(answers: Iterator[Answer]) -> Iterator[Answer]:
        for answer in answers:
            totals.add(answer)
            if page:
                report.add(answer)
            yield answer

    with one_run() as bar:
        produced = summed(producer(file, options, log, bar.expect))
        preview = deliver(produced, output, tally, (*POLICY, *shown, "saving", "status"))
    if page:
        report.write(page, totals, log)
        tell(f"Wrote {page}.")
    status = conclude(preview, output, tally)
    tell(f"{kind} cost of the solved rows: {totals.own.cost:,.2f} a period.")
    for pair in totals.comparisons():
        tell(verdict(*pair))
    return status


def run_solve(file: str, options: SolveOptions, output: Path | None, page: Path | None) -> int:
    shown = ("cost", "fill_rate", "mean_stock")
    return _run(answers, file, options, (output, page), shown, "Expected")


def run_backtest(
    file: str, options: BacktestOptions, output: Path | None, page: Path | None
) -> int:
    from ssjax.catalog._backtesting import backtest_answers

    shown = ("realised_cost", "realised_fill_rate", "rule_cost")
    return _run(backtest_answers, file, options, (output, page), shown, "Realised")
