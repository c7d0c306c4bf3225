"""Turns the rows under a header into a table: no blank rows, blank columns or totals."""

import numpy as np
import polars as pl

from ssjax._log import InputError, Log, quoted
from ssjax.tables._header import Header
from ssjax.tables._table import Table
from ssjax.tables.formats import Grid, Mark, date_as_shown, filled, letter
from ssjax.tables.sums import SumFinder

_NUMBER_CELL = r"^-?(0|[1-9]\d{0,14})(\.\d*[1-9])?(e[+-]?\d+)?$"
_WHOLE_NUMBER = r"^-?(0|[1-9][0-9]{0,14})$"


def _typed(cells: pl.Series, is_number: np.ndarray) -> pl.Series:
    """A sheet's column as numbers, unless it has text that could be read in another way."""
    if cells.null_count() == cells.len():
        return cells
    if cells.str.contains(_WHOLE_NUMBER).all():
        return cells.cast(pl.Int64)
    is_plain = cells.filter(~is_number).str.contains(_WHOLE_NUMBER).all()
    return cells.cast(pl.Float64) if is_plain and cells.str.contains(_NUMBER_CELL).all() else cells


def _marked(grid: Grid, column: str, places: np.ndarray, mark: Mark) -> np.ndarray:
    if column not in grid.marks:
        return np.zeros(places.size, bool)
    return grid.marks[column][places] & mark > 0


def _kept_rows(header: Header, grid: Grid, cells: pl.DataFrame, log: Log) -> np.ndarray:
    """Whether each of the grid's last rows, which are `cells`, is part of the table."""
    # One full column settles that no row is blank, and saves looking at the others.
    keep = filled(cells[:, :1])
    keep[~keep] = filled(cells.filter(~keep))
    if grid.separator:
        return keep
    places = np.arange(grid.cells.height - cells.height, grid.cells.height)
    named = [column for column, own in header.cells.items() if own]
    edge = int(named[-1])
    while str(edge + 1) in header.cells:
        edge += 1
    # Cells past a blank column, with no header and nothing else on their row, are strays.
    if far := [column for column in cells.columns if int(column) > edge]:
        strays = keep & ~filled(cells.drop(far))
        if strays.any():
            row = int(strays.argmax())
            column = next(column for column in far if cells[column][row])
            others = f", as are {strays.sum() - 1:,} more such rows" if strays.sum() > 1 else ""
            cell = f"{letter(int(column))}{grid.rows[places[row]]}"
            log.say(f"Cell {cell} lies outside the table, and is left out{others}.")
        keep &= ~strays
    return keep | _marked(grid, header.item or named[0], places, Mark.UNCALCULATED)


def _without_placeholders(cells: pl.DataFrame, grid: Grid, places: np.ndarray) -> pl.DataFrame:
    """`cells` without the zeros of uncalculated formulas, which say nothing of what is a sum."""
    waiting = {column: _marked(grid, column, places, Mark.UNCALCULATED) for column in grid.marks}
    return cells.with_columns(
        cells[column].set(pl.Series(mask), None) for column, mask in waiting.items() if mask.any()
    )


def _add_sheet_facts(table: Table, grid: Grid, places: np.ndarray, item: str | None) -> None:
    columns, percents, uncalculated = {}, set(), set()
    for name, position in table.positions.items():
        column, cells = str(position), table.column(name)
        is_number = _marked(grid, column, places, Mark.NUMBER)
        columns[name] = cells if column == item else _typed(cells, is_number)
        if columns[name].dtype == pl.String:
            table.stored_as_number[name] = is_number
        if 2 * _marked(grid, column, places, Mark.PERCENT).sum() > is_number.sum():
            percents.add(name)
        if _marked(grid, column, places, Mark.UNCALCULATED).any():
            uncalculated.add(name)
        for text in table.header_cells[name]:
            code = grid.date_formats.get((column, text))
            if shown := code and date_as_shown(text, code):
                table.header_shown[name] = shown
    table.frame = pl.DataFrame(columns)
    table.shown_as_percent, table.uncalculated = frozenset(percents), frozenset(uncalculated)


def table_under(header: Header, grid: Grid, sums: SumFinder | None, log: Log) -> Table:
    is_whole = grid.is_last and grid.first_row == 1
    skipped = header.end if grid.first_row == 1 else 0
    cells = grid.cells[skipped:]
    absent = [column for column in header.cells if column not in cells.columns]
    cells = cells.with_columns(pl.lit(None, pl.String).alias(column) for column in absent)
    keep = _kept_rows(header, grid, cells, log)
    places = skipped + np.flatnonzero(keep)
    cells, rows = cells.filter(keep), grid.rows[places]

    cut_short = grid.cut_short and bool(keep[-1:].all())
    if sums:
        summed = sums.find(_without_placeholders(cells, grid, places), rows, grid.is_last, is_whole)
        if summed.any():
            cells, rows, places = cells.filter(~summed), rows[~summed], places[~summed]
            cut_short = cut_short and not summed[-1]
    if cut_short and cells.height:
        raise InputError(
            f"the file is truncated: it stops in the middle of row {rows[-1]}. If that row is "
            "complete, end it with a line break"
        )

    named = [column for column in cells.columns if header.cells.get(column)]
    # A text row that runs past its header has slipped, as after an unquoted comma.
    beyond = [c for c in cells.columns if grid.separator and int(c) > int(named[-1])]
    slipped = filled(cells.select(beyond))
    unnamed = [
        c
        for c in cells.columns
        if not header.cells.get(c)
        and (filled(cells.select(c)).any() or _marked(grid, c, places, Mark.UNCALCULATED).any())
    ]
    if not is_whole:  # every part must have the same columns
        unnamed = [c for c in header.cells if c not in named]
    columns = sorted(named + unnamed, key=int)
    names = header.names(columns)

    table = Table(
        pl.DataFrame({names[column]: cells[column] for column in columns}),
        rows,
        {names[column]: int(column) for column in columns},
        {names[column]: header.cells.get(column, []) for column in columns},
        grid.separator,
        is_whole,
    )
    if not grid.separator:
        _add_sheet_facts(table, grid, places, header.item)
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
