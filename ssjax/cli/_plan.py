"""`ssjax plan`."""

from pathlib import Path

from ssjax.catalog._log import Log
from ssjax.catalog._options import PlanOptions
from ssjax.catalog._planning import plan_answer
from ssjax.catalog._results import POLICY
from ssjax.catalog._summary import Summary
from ssjax.catalog._writing import check_destination
from ssjax.cli._delivery import conclude, deliver, one_run
from ssjax.cli._messages import tell


def run_plan(file: str, options: PlanOptions, output: Path | None) -> int:
    if output:
        check_destination(output, [file])
    summary = Summary()
    with one_run() as bar:
        answer = plan_answer(file, options, Log(tell), bar.expect)
        preview = deliver([answer], output, summary, (answer.date or "", *POLICY, "cost", "status"))
    return conclude(preview, output, summary)
