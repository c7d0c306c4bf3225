"""`ssjax plan`."""

from pathlib import Path

from ssjax._columns import POLICY
from ssjax._log import Log
from ssjax.catalog import PlanOptions, catalog_settings, forecast_to_plan, plan_answer
from ssjax.cli._delivery import conclude, deliver, one_run
from ssjax.cli._messages import tell
from ssjax.report import Summary
from ssjax.tables import check_destination, check_height


def run_plan(file: str, options: PlanOptions, output: Path | None) -> int:
    if output:
        check_destination(output, [file, options.history, options.in_stock])
    summary, log = Summary(), Log(tell)
    with one_run() as bar:
        forecast = forecast_to_plan(file, catalog_settings(options), options.forecast, log)
        check_height(output, forecast.table.frame.height)
        answer = plan_answer(forecast, options.distribution or "counts", log, bar.expect)
        preview = deliver([answer], output, summary, (*POLICY, "cost", "status"))
    return conclude(preview, output, summary)
