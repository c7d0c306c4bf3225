"""Turns the rows under a header into a table: no blank rows, blank columns or totals."""

import numpy as np
import polars as pl

from ssjax._log import InputError, quoted
from ssjax.tables._header import Header
from ssjax.tables._sums import SumFinder
from ssjax.tables._table import Table
from ssjax.tables.formats import Grid, filled

_NUMBER_CELL = r"^-?(0|[1-9]\d{0,14})(\.\d*[1-9])?(e[+-]?\d+)?$"


def _typed(cells: pl.Series) -> pl.Series:
    """A workbook's column as numbers, if that is what all its cells are."""
    if cells.null_count() == cells.len() or not cells.str.contains(_NUMBER_CELL).all():
        return cells
    return cells.cast(pl.Float64 if cells.str.contains("[.e]").any() else pl.Int64)


def table_under(header: Header, grid: Grid, sums: SumFinder | None) -> Table:
    is_whole = grid.is_last and grid.first_row == 1
    skipped = header.end if grid.first_row == 1 else 0
    cells = grid.cells[skipped:]
    absent = [column for column in header.cells if column not in cells.columns]
    cells = cells.with_columns(pl.lit(None, pl.String).alias(column) for column in absent)
    # One full column settles that no row is blank, and saves looking at the others.
    keep = filled(cells[:, :1])
    keep[~keep] = filled(cells.filter(~keep))
    rows = (grid.first_row + skipped + np.arange(cells.height))[keep]
    cells = cells.filter(keep)

    cut_short = grid.cut_short and bool(keep[-1:].all())
    if sums and (summed := sums.find(cells, rows, grid.is_last, is_whole)).any():
        cells, rows, cut_short = cells.filter(~summed), rows[~summed], cut_short and not summed[-1]
    if cut_short and cells.height:
        raise InputError(
            f"the file is truncated: it stops in the middle of row {rows[-1]}. If that row is "
            "complete, end it with a line break"
        )

    named = [column for column in cells.columns if header.cells.get(column)]
    # A text row that runs past its header has slipped, as after an unquoted comma.
    beyond = [c for c in cells.columns if grid.separator and int(c) > int(named[-1])]
    slipped = filled(cells.select(beyond))
    unnamed = [c for c in cells.columns if c not in named and filled(cells.select(c)).any()]
    if not is_whole:  # every part must have the same columns
        unnamed = [c for c in header.cells if c not in named]
    columns = sorted(named + unnamed, key=int)
    names = header.names(columns)
    series = [cells[c] if grid.separator or c == header.item else _typed(cells[c]) for c in columns]

    table = Table(
        pl.DataFrame({names[c]: s for c, s in zip(columns, series, strict=True)}),
        rows,
        {names[column]: int(column) for column in columns},
        {names[column]: header.cells.get(column, []) for column in columns},
        grid.separator,
        is_whole,
    )
    extra = cells.select(beyond)
    table.fail(
        slipped if beyond else np.zeros(cells.height, bool),
        lambda row: (
            f"row {rows[row]} has more cells than the header, ending in "
            f"{quoted([cell for cell in extra.row(row) if cell][-1])}: put quotes around a cell "
            f"that holds {quoted(grid.separator)}, or name the last column"
        ),
    )
    return table
