"""Finds the header among a file's first rows, and names the columns."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
import polars as pl

from ssjax._log import InputError, Log
from ssjax.tables._numbers import is_number
from ssjax.tables._words import is_unit
from ssjax.tables.formats import Grid, filled, letter

_SEARCHED_ROWS = 60
_MOST_HEADER_ROWS = 10

Row = list[str]


class Header(NamedTuple):
    cells: dict[str, list[str]]  # of each of the grid's columns, top to bottom
    end: int  # the index of the first row after it
    item: str | None  # the grid's column of item codes

    def names(self, columns: list[str]) -> dict[str, str]:
        """A distinct name for each column. Lower header rows go in brackets."""
        names = {}
        for column in columns:
            first, *rest = self.cells.get(column) or [f"column {letter(int(column))}"]
            notes = " ".join(re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell) for cell in rest)
            names[column] = f"{first} ({notes})" if rest else first
        taken: set[str] = set()
        for column in columns:
            while names[column] in taken:
                names[column] += f" ({letter(int(column))})"
            taken.add(names[column])
        return names


class Headings(NamedTuple):
    """What the caller knows of the header that it expects."""

    named: Callable[[str], str | None]  # the field that a cell names, if any
    codes: Collection[str] = ()  # fields that label a row, and stay text
    texts: Collection[str] = ()  # other fields that hold no numbers

    def field(self, text: str) -> str | None:
        return self.named(text) if text and not text[0].isdigit() else None

    def fields(self, row: Row) -> dict[int, str]:
        named = {index: self.field(text) for index, text in enumerate(row)}
        return {index: field for index, field in named.items() if field}


def _numeric(row: Row) -> np.ndarray:
    return is_number(pl.Series(row, dtype=pl.String))


def _anchor(rows: list[Row], headings: Headings) -> int:
    """The row with most of the column names."""
    widths = [sum(map(bool, row)) for row in rows]
    wide = [i for i, width in enumerate(widths) if width >= min(2, max(widths))]
    scores = {i: len(set(headings.fields(rows[i]).values())) for i in wide}
    best = max(wide, key=lambda i: (scores[i], 2 * widths[i] > max(widths), -i))
    first_full = next(i for i in wide if 2 * widths[i] > max(widths))
    # A lone name may be chance, such as an item that is called "Part".
    if scores[best] < 2 and first_full < best and not _numeric(rows[first_full]).any():
        return first_full if _numeric(rows[best]).any() and best > first_full + 1 else best
    return best if scores[best] else first_full


def _continues_header(row: Row, fields: dict[int, str], headings: Headings, above: Row) -> bool:
    if not any(row):
        return True
    numeric = _numeric(row)
    items = [i for i, field in fields.items() if field in headings.codes]
    valued = [i for i, field in fields.items() if field not in (*headings.codes, *headings.texts)]
    named = [i for i, cell in enumerate(above) if cell]
    if not any(row[named[0] :]):  # the heading of a report's first group, left of the headers
        return False
    if not row[(items or named)[0]]:
        if valued:
            return 2 * numeric[valued].sum() < len(valued) or not any(row[i] for i in valued)
        return bool(items) and not all(above)
    cells = [cell for cell in row if cell]
    wordy = sum(
        is_unit(cell)
        or bool(headings.field(cell) or (cell and top and headings.field(f"{top} {cell}")))
        for cell, top in zip(row, above, strict=True)
        if cell
    )
    return not numeric.any() and len(cells) > 1 and 2 * wordy >= len(cells)


def _borrow_from_above(cells: list[Row], above: Row, headings: Headings) -> None:
    """Add the row above wherever it completes a name: a year over months, or half a name."""
    repeats = Counter(tuple(own) for own in cells)
    spanning = ""
    for own, top in zip(cells, above, strict=True):
        spanning = top or spanning
        if not own:
            own.extend([top] if top and sum(map(bool, above)) > 1 else [])
        elif re.fullmatch(r"(19|20)\d\d", spanning) and not headings.field(own[0]):
            own.insert(0, spanning)
        elif spanning and (whole := headings.field(f"{spanning} {own[0]}")):
            if whole != headings.field(own[0]):
                own[0] = f"{spanning} {own[0]}"
        elif spanning and repeats[tuple(own)] > 1:
            own.insert(0, spanning)


def _asked_span(text: str, grid: Grid) -> tuple[int, int]:
    found = re.fullmatch(r"(\d+)(?:[:-](\d+))?", text.strip())
    first, last = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
    if not 1 <= first <= last <= grid.rows[-1]:
        raise InputError(f"--header-rows must be rows of the file, as in 3 or 1:6, not {text!r}")
    start, end = np.searchsorted(grid.rows, [first, last + 1]).tolist()
    if not filled(grid.cells[start:end]).any():
        raise InputError(f"--header-rows {text} has no text in it")
    return start, end


def find_header(grid: Grid, headings: Headings, span: str | None, log: Log) -> Header:
    used = np.flatnonzero(filled(grid.cells.head(10_000)))
    if not used.size:
        raise InputError("the file is empty")
    start, end = _asked_span(span, grid) if span else (int(used[0]), None)
    top = grid.cells[start : end or start + _SEARCHED_ROWS]
    rows = [[(cell or "").strip(" \t\n\xa0\ufeff") for cell in row] for row in top.iter_rows()]

    anchor, after = 0, len(rows)
    if not span:
        anchor = _anchor(rows, headings)
        fields, after = headings.fields(rows[anchor]), anchor + 1
        while after < min(len(rows), anchor + _MOST_HEADER_ROWS) and _continues_header(
            rows[after], fields, headings, rows[anchor]
        ):
            after += 1
        while not any(rows[after - 1]):
            after -= 1
    block = rows[anchor:after]
    if len(block) > 1:
        block[0] = _spread_groups(block[0], block[1])
    cells = [[cell for cell in column if cell] for column in zip(*block, strict=True)]
    if anchor:
        _borrow_from_above(cells, rows[anchor - 1], headings)

    first, last = grid.rows[[start + anchor, start + after - 1]]
    if last > first:
        log.say(f"The header is on rows {first} to {last}.")
    elif anchor:
        log.say(f"The header is on row {first}, and the rows above it are left out.")
    named = dict(zip(grid.cells.columns, cells, strict=True))
    items = (
        column for column, own in named.items() if own and headings.field(own[0]) in headings.codes
    )
    return Header(named, start + after, next(items, None))


def _spread_groups(top: Row, below: Row) -> Row:
    """`top`, with a merged cell repeated over the columns that it spans."""
    spread = list(top)
    for index in range(1, len(top)):
        if not top[index] and below[index] and below[index - 1] and not is_unit_only(below[index]):
            spread[index] = spread[index - 1]
    return spread


def is_unit_only(cell: str) -> bool:
    return is_unit(cell) and not any(map(str.isdigit, cell))
