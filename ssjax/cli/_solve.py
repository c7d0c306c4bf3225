"""`ssjax solve`."""

from pathlib import Path

from ssjax.catalog._log import Log
from ssjax.catalog._options import Options
from ssjax.catalog._results import POLICY
from ssjax.catalog._solving import answers
from ssjax.catalog._writing import check_destination
from ssjax.cli._delivery import Tally, conclude, deliver, one_run
from ssjax.cli._messages import tell

_SHOWN = (*POLICY, "cost", "fill_rate", "mean_stock", "status")


def run_solve(file: str, options: Options, output: Path | None) -> int:
    if output:
        check_destination(output, [file, options.history])
    log, tally = Log(tell), Tally(["cost"])
    with one_run() as bar:
        preview = deliver(answers(file, options, log, bar.expect), output, tally, _SHOWN)
    status = conclude(preview, output, tally)
    tell(f"Expected cost of the solved rows: {tally.sums['cost']:,.2f} a period.")
    return status
