"""`ssjax order`."""

from pathlib import Path
from typing import Any

from ssjax._columns import POLICY
from ssjax._log import InputError
from ssjax.catalog import Answer, OrderOptions, with_saved
from ssjax.catalog.ordering import by_supplier, order_answers, order_list
from ssjax.cli._delivery import Run, deliver, one_run, send, shown_columns, watching
from ssjax.tables import has_row_limit, has_types, write_workbook

_SHOWN = ("position", *POLICY, "order_quantity", "order_value", "stockout_chance", "status")


def run_order(file: str, typed: OrderOptions, output: Path | None, page: Path | None) -> int:
    options = with_saved(typed)
    if options.by_supplier and not has_row_limit(output):
        raise InputError("--by-supplier writes a sheet for each supplier: add -o FILE.xlsx")
    run, is_list = Run(file, options, output, page), options.to_order or options.by_supplier

    def solve(source: Any, settings: Any) -> list[Answer]:
        from ssjax.catalog import answers, read_parts

        with one_run() as bar:
            watch = watching(bar, None if is_list else output)
            return list(
                answers(read_parts(source, settings, run.log, watch), settings.goals, run.log)
            )

    found = order_answers(file, typed, solve, run.log)
    if page and found[0].items is None:
        raise InputError("--report needs each item's demand and costs: give it the file to solve")
    if not is_list:
        return run.finish("Expected", deliver(found, output, run.summary, _SHOWN), output)
    for answer in found:
        run.summary.add(answer)
    if output and options.by_supplier:
        write_workbook(by_supplier(found), output)
        return run.finish("Expected", None, output)
    lines = order_list(found, has_types(output))
    preview = None if send([lines], output) else shown_columns(found[0], lines, _SHOWN)
    return run.finish("Expected", preview, output)
