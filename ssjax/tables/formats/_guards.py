"""The ' that keeps a spreadsheet from running a cell of a result file as a formula.

A reader takes it off only in a result file, since anywhere else it is part of a code. A result
that is written without guards, and has text that looks guarded, says so by quoting its header.
"""

import polars as pl

from ssjax._columns import POLICY

# Text that a spreadsheet would run, unless it is only a signed number.
_FORMULA = r"^'*[=+\-@\t\r]"
_SIGNED_NUMBER = r"^[+-][\d\s.,%\p{Sc}]*([eE][+-]?\d+)?$"


def _is_risky(text: pl.Expr) -> pl.Expr:
    return (text.str.contains(_FORMULA) & ~text.str.contains(_SIGNED_NUMBER)).fill_null(False)


def _looks_guarded(text: pl.Expr) -> pl.Expr:
    return text.str.starts_with("'") & _is_risky(text.str.slice(1))


def _text(cells: pl.Series) -> pl.DataFrame | None:
    is_text = cells.dtype in (pl.String, pl.Categorical, pl.Enum)
    return cells.alias("text").cast(pl.String).to_frame() if is_text else None


def looks_guarded(cells: pl.Series) -> bool:
    text = _text(cells)
    return text is not None and text.select(_looks_guarded(pl.first()).any()).item()


def guarded(cells: pl.Series, formulas: bool = True) -> pl.Series:
    """Without `formulas`, only the text that a reader would otherwise take a guard from."""
    if (frame := _text(cells)) is None:
        return cells
    text = pl.first()
    needs = _is_risky(text) if formulas else _looks_guarded(text)
    return frame.select(pl.when(needs).then("'" + text).otherwise(text)).to_series()


def has_guards(block: bytes, separator: str) -> bool:
    """Whether the file that begins with `block` is a result with guards."""
    end = block.find(b"status", 0, 1 << 20)
    if end < 0:
        return False
    top = block[: end + (1 << 16)].decode(errors="ignore").split("\n")[:60]
    names = {name for line in top for name in line.split(separator)}
    return "status" in names and not names.isdisjoint(POLICY)


def unguarded(cells: pl.DataFrame) -> pl.DataFrame:
    return cells.select(
        pl.when(_looks_guarded(text)).then(text.str.slice(1)).otherwise(text)
        for text in map(pl.col, cells.columns)
    )
