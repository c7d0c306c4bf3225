"""The commands and their flags. Everything slow is imported only once a command runs."""

import io
import logging
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from cyclopts import App, CycloptsError, Parameter

import ssjax
from ssjax._log import InputError
from ssjax.catalog import (
    OUTPUT,
    BacktestOptions,
    LimitOptions,
    OrderOptions,
    PlanOptions,
    SolveOptions,
    with_saved,
)
from ssjax.cli._messages import tell

app = App(
    name="ssjax",
    help="Exactly optimal (s, S) inventory policies for whole catalogs.",
    version=ssjax.__version__,
    result_action="return_value",
)

_Word = Annotated[str, Parameter(allow_leading_hyphen=True)]
_Output = Annotated[Path | None, Parameter(name=["--output", "-o"], group=OUTPUT)]
_Report = Annotated[Path | None, Parameter(group=OUTPUT)]


@app.command
def solve(
    file: _Word,
    /,
    *,
    options: SolveOptions | None = None,
    output: Annotated[str | None, Parameter(name=["--output", "-o"], group=OUTPUT)] = None,
    report: _Report = None,
    scheduler: Annotated[str | None, Parameter(group=OUTPUT, metavar="ADDRESS")] = None,
) -> int:
    """Find each item's best reorder point and order-up-to level.

    Order up to `order_up_to_level` whenever stock on hand and on order is at or below
    `reorder_point`. Each item needs demand (a mean, or history), a holding cost, a stockout cost
    and a fixed cost, from a column or from a flag. For an export with prices and monthly sales:

        ssjax solve export.xlsx --history Jan24:Dec25 --period month \\
            --holding-rate 0.25 --critical-ratio 0.95 --fixed-cost 25 -o policies.xlsx

    Exit status is 0 if every row is solved, 1 if some are not, and 2 if the input is unusable or
    in doubt. ssjax inspect shows how a file would be read.

    Parameters
    ----------
    file
        A row an item, or a log of dated lines, as CSV, TSV, xlsx, xls, Parquet or JSON Lines, or
        a folder of Parquet files. - is standard input.
    output
        A .csv, .tsv, .xlsx, .parquet or .jsonl file, or a folder for a folder. Without it, a
        terminal gets a table and a pipe gets CSV.
    report
        Also write a report to work in, as one .html file.
    scheduler
        The address of a Dask cluster that solves a folder, file by file.
    """
    from ssjax.cli._solve import run_solve

    return run_solve(file, with_saved(options or SolveOptions()), output, report, scheduler)


@app.command
def order(
    file: _Word,
    /,
    *,
    options: OrderOptions | None = None,
    output: _Output = None,
    report: _Report = None,
) -> int:
    """Work out what to order today.

    Reads each item's stock on hand, on order and backordered, from the file's own columns or from
    --stock. Adds the position, order_quantity, its value, the chance of a stockout before
    delivery, and any stock above the order-up-to level. Give what solve takes, or its result:

        ssjax order sales.csv --stock stock.csv --period week \\
            --holding-rate 25% --critical-ratio 95% --fixed-cost 25 --to-order
        ssjax order policies.xlsx --stock stock.csv --by-supplier -o orders.xlsx

    A row whose stock is missing gets a note and no order, and the exit status is then 1.

    Parameters
    ----------
    file
        A catalog or a log, as for solve. Or solved policies, or your own min and max, which are
        used as they are unless a flag gives a cost.
    output
        A file for the result, as for solve.
    report
        Also write a report to work in, as one .html file.
    """
    from ssjax.cli._order import run_order

    return run_order(file, options or OrderOptions(), output, report)


@app.command
def backtest(
    file: _Word,
    /,
    *,
    options: BacktestOptions | None = None,
    output: _Output = None,
    report: _Report = None,
) -> int:
    """Fit on the first periods of the history, and replay the rest.

    Compares the realised cost, fill rate and stock value of ssjax's policies with what they
    promised, with the lot size and normal safety stock on four usual forecasts, and with the
    file's own min and max columns if it has them:

        ssjax backtest export.xlsx --history Jan24:Dec25 --train 15 --refit 3 \\
            --holding-rate 0.25 --critical-ratio 0.95 --fixed-cost 25 --report backtest.html

    Parameters
    ----------
    file
        A catalog with history, as for solve.
    output
        A file for each item's results, as for solve.
    report
        Also write a report to work in, as one .html file.
    """
    from ssjax.cli._solve import run_backtest

    return run_backtest(file, with_saved(options or BacktestOptions()), output, report)


@app.command
def plan(file: _Word, /, *, options: PlanOptions | None = None, output: _Output = None) -> int:
    """Find a reorder point and a level for each item in each period of a forecast.

    Give one row for each item and period, with columns such as item, period, forecast and any
    costs, which may change from row to row. Or give one row an item, and name the forecast's
    columns:

        ssjax plan forecast.xlsx --forecast Jan26:Dec26 \\
            --holding-cost 1 --stockout-cost 10 --fixed-cost 100

    Or forecast a season from past sales, with --history as in solve. For a log by itself, give
    --horizon.

    The result has one row for each item and period. Empty levels mean that nothing is ordered
    then. `cost` is the expected cost of the item's whole plan. With today's stock, as in order,
    the first period gets its order_quantity.

    Parameters
    ----------
    file
        A forecast, in any format that solve reads.
    output
        A file for the result, as for solve.
    """
    from ssjax.cli._plan import run_plan

    return run_plan(file, with_saved(options or PlanOptions()), output)


@app.command
def explain(
    file: _Word,
    item: _Word,
    /,
    *,
    options: LimitOptions | None = None,
    location: Annotated[str | None, Parameter(group=OUTPUT, allow_leading_hyphen=True)] = None,
    figure: Annotated[Path | None, Parameter(name=["--figure", "-o"], group=OUTPUT)] = None,
) -> int:
    """Describe one item's policy, its costs and what they depend on.

    Parameters
    ----------
    file
        A catalog, as for solve.
    item
        The item's code, or its row number if the file has no codes.
    location
        Which of its locations, if it has several.
    figure
        Also draw the item, to a .png, .svg or .pdf file.
    """
    from ssjax.cli._explain import run_explain

    return run_explain(file, item, location, with_saved(options or LimitOptions()), figure)


@app.command
def inspect(file: _Word, /, *, options: OrderOptions | None = None, output: _Output = None) -> int:
    """Show how a file would be read, without solving it.

    Lists each column's role and unit, the history found, a few items as they will be understood,
    and every doubt with the flags that settle it. Once all is right, keep the flags:

        ssjax inspect sales.csv --period week --holding-rate 25% -o shop.toml
        ssjax solve sales.csv --settings shop.toml --critical-ratio 95% --fixed-cost 25

    Parameters
    ----------
    file
        A catalog or a log, as for solve.
    output
        A .toml file to write the flags to, for --settings.
    """
    from ssjax.cli._inspect import run_inspect

    return run_inspect(file, with_saved(options or OrderOptions()), output)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    if arguments is None:  # unwinding removes any temporary file
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack a user's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return app(arguments, exit_on_error=False, print_error=False, help_on_error=False) or 0
    except (CycloptsError, InputError) as error:
        if arguments is None:  # the message is the last word, whatever Dask logs as Python exits
            logging.disable()
        tell(f"ssjax: {' '.join(str(error).splitlines())}")
        return 2
    except OSError as error:
        if "Broken pipe" in str(error):  # the reader, such as `head`, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        tell(f"ssjax: {error.strerror or error}")
        return 2
    except MemoryError:
        tell("ssjax: out of memory: split the file, or give it as CSV or Parquet")
        return 2
