"""Only what to order, most urgent first."""

import polars as pl

from ssjax._log import InputError
from ssjax.catalog._results import Answer
from ssjax.catalog.reading import working_columns


def _listed(answers: list[Answer], typed: bool) -> tuple[pl.DataFrame, pl.Series | None]:
    """The rows to list, without the history and the workings, and their suppliers."""
    added = pl.concat(answer.added for answer in answers).with_row_index("row")
    is_due, has_note = pl.col("order_quantity") > 0, pl.col("note").is_not_null()
    # With no lead time the chances tie, and the order that is largest beside the stock goes first.
    cover = pl.col("position") / pl.col("order_quantity")
    rows = added.filter(is_due | has_note).sort(
        has_note, -pl.col("stockout_chance").round(9), cover, nulls_last=True, maintain_order=True
    )["row"]
    first, frame = answers[0], pl.concat([a.frame(typed) for a in answers], how="vertical_relaxed")
    span = first.items and first.items.given.reading.span
    hidden = {first.kept.get(name) for name in span.columns} if span else set()
    hidden |= set(working_columns(frame.columns))
    frame = pl.DataFrame({cells.name: cells[rows] for cells in frame if cells.name not in hidden})
    suppliers = [answer.suppliers for answer in answers if answer.suppliers is not None]
    return frame, pl.concat(suppliers)[rows] if suppliers else None


def order_list(answers: list[Answer], typed: bool) -> pl.DataFrame:
    return _listed(answers, typed)[0]


def by_supplier(answers: list[Answer]) -> list[tuple[str, pl.DataFrame]]:
    """The list in sheets, each with its name. The supplier of the most urgent line is first."""
    frame, suppliers = _listed(answers, True)
    if suppliers is None:
        raise InputError("--by-supplier needs a supplier: add --column supplier=HEADER")
    has_note = frame["note"].is_not_null()
    due, names = frame.filter(~has_note), suppliers.filter(~has_note)
    rows = names.to_frame("name").with_row_index().group_by("name", maintain_order=True).all()
    sheets = [(name or "No supplier", due[own]) for name, own in rows.rows()]
    sheets += [("To check", frame.filter(has_note))] * has_note.any()
    return sheets or [("Nothing to order", frame)]
