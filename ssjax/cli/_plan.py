"""`ssjax plan`."""

from pathlib import Path

from ssjax._columns import POLICY
from ssjax._log import Log
from ssjax.catalog import (
    PlanOptions,
    catalog_settings,
    forecast_to_plan,
    plan_answer,
    speaks_of_stock,
)
from ssjax.cli._delivery import conclude, deliver, one_run
from ssjax.cli._messages import tell
from ssjax.report import Summary
from ssjax.tables import check_destination, check_height


def run_plan(file: str, options: PlanOptions, output: Path | None) -> int:
    if output:
        check_destination(output, [file, options.history, options.in_stock, options.stock])
    settings = catalog_settings(options, speaks_of_stock(options))
    summary, log = Summary(), Log(tell)
    with one_run() as bar:
        forecast = forecast_to_plan(file, settings, options.forecast, log)
        check_height(output, forecast.table.frame.height)
        answer = plan_answer(forecast, options.distribution or "counts", log, bar.expect_rows)
        preview = deliver([answer], output, summary, (*POLICY, "order_quantity", "cost", "status"))
    return conclude(preview, output, summary)
