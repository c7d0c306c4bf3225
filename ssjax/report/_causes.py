"""The unsolved rows, grouped by what went wrong."""

import re
from collections.abc import Collection, Iterator
from html import escape

import polars as pl

from ssjax.catalog import Answer
from ssjax.report import _html as html

_LINES_IN_A_FOLD = 5_000
_QUOTED = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_CELL = re.compile(rf"(.*?)\brow \d+([^,]*), column ({_QUOTED}): (?:({_QUOTED})|the cell) (.*)")
_VALUE = re.compile(rf", (?:but is|ending in) ({_QUOTED}|[^:]*)")
_ROW = re.compile(r"\brow \d+")
_LINE = re.compile(rf"(.*?)\b(row \d+): ({_QUOTED}) (.*)")


def split_note(note: str, history: Collection[str] = ()) -> tuple[str, str]:
    """What a note shares with others of its kind, and what is the row's own.

    `history` has the quoted headers of the history, whose faults count as one cause.

    Examples:
        >>> split_note("row 7, column 'Price': 'n/a' is not a number")
        ("Column 'Price' is not a number", "row 7, 'n/a'")
    """
    before, own = "", list[str]()
    if cell := _CELL.fullmatch(note):
        start, place, column, value, note = cell.groups("")
        own = [start + _ROW.findall(cell[0])[0], column * (column in history), value]
        subject = "a cell of the history" if column in history else f"column {column}"
        before = f"{subject}{place}{f' of the {start.strip()}' * bool(start)} "
    elif line := _LINE.fullmatch(note):
        own, note = [line[2], line[3]], f"a {line[1]}cell {line[4]}"
    own += [*_VALUE.findall(note), *_ROW.findall(note := _VALUE.sub("", note))]
    cause = re.sub(
        r"^(a|column|the)\b", lambda word: word[0].title(), before + _ROW.sub("the row", note)
    )
    return cause, ", ".join(filter(None, own))


def unsolved_rows(answer: Answer, names: pl.Series) -> pl.DataFrame:
    """The `place` in the answer, `name`, `cause` and `detail` of each row with a note."""
    assert answer.items is not None
    span, notes = answer.items.given.reading.span, answer.added["note"]
    history = {repr(header) for header in span.columns} if span else set()
    split = [split_note(note, history) for note in notes.drop_nulls()]
    places = notes.is_not_null().arg_true()
    frame = pl.DataFrame(split, {"cause": pl.String, "detail": pl.String}, orient="row")
    return frame.with_columns(place=places, name=names.gather(places))


def _listed(rows: pl.DataFrame) -> str:
    lines = (
        html.isolated(name) + (f" ({escape(detail, quote=False)})" if detail else "")
        for name, detail in rows.select("name", "detail").iter_rows()
    )
    return "<pre>" + "\n".join(lines) + "</pre>"


def by_cause(rows: pl.DataFrame) -> Iterator[str]:
    """Every row is plain text, so that a browser's own search finds it without scripts."""
    if rows.is_empty():
        yield html.tag("p", "Every row was solved.")
        return
    for group in sorted(rows.partition_by("cause"), key=lambda group: -group.height):
        inner = "".join(
            html.folded(f"{start + 1:,} to {start + part.height:,}", _listed(part))
            if group.height > _LINES_IN_A_FOLD
            else _listed(part)
            for start in range(0, group.height, _LINES_IN_A_FOLD)
            for part in [group.slice(start, _LINES_IN_A_FOLD)]
        )
        count = html.tag("b", html.counted(group.height, "row"))
        yield html.folded(f"{count} {html.tag('span', group['cause'][0])}", inner)
