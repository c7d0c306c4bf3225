"""The cells of a sheet as the XML of an xlsx workbook."""

import re

import polars as pl

from ssjax._log import InputError
from ssjax.tables.formats._grid import letter

_CELL_CHARACTERS = 32_767
_UNWRITABLE = r"[\x00-\x08\x0b-\x1f\ufffe\uffff]"
_DAYS_TO_1970, _MARCH_1900 = 25_569, 61


def _escaped(text: pl.Series) -> pl.Series:
    text = text.str.replace_many(["&", "<", ">"], ["&amp;", "&lt;", "&gt;"])
    odd = text.str.contains(rf"{_UNWRITABLE}|_x[0-9a-fA-F]{{4}}_").arg_true()
    # A sign that XML cannot hold is written as _x0001_, so text that looks like one is coded too.
    pattern = re.compile(rf"{_UNWRITABLE}|_(?=x[0-9a-fA-F]{{4}}_)")
    coded = [pattern.sub(lambda sign: f"_x{ord(sign[0]):04X}_", own) for own in text[odd]]
    return text.scatter(odd, coded) if coded else text


def _number_or_text(cells: pl.Series) -> tuple[pl.Series | None, pl.Series | None]:
    """Each cell as one or the other. Either is None if no cell is."""
    if cells.dtype == pl.Boolean:
        return cells.cast(pl.Int8), None
    if cells.dtype in (pl.Date, pl.Datetime):
        local = cells.dt.replace_time_zone(None) if cells.dtype == pl.Datetime else cells
        days = local.cast(pl.Datetime("us")).cast(pl.Int64) / 86_400e6 + _DAYS_TO_1970
        # A spreadsheet has no day before 1900, and believes that year to be a leap year.
        number, is_text = days - (days < _MARCH_1900).cast(float), local.dt.year() < 1900
    elif cells.dtype.is_numeric():
        number = cells.cast(pl.Float64).fill_nan(None) if cells.dtype.is_float() else cells
        is_text = number.cast(pl.Float64).abs() >= 1e15  # a spreadsheet would change a long code
    else:
        return None, cells.cast(pl.String)
    if not is_text.any():
        return number, None
    texts = [str(own) if chosen else None for own, chosen in zip(cells, is_text, strict=True)]
    return number.clone().scatter(is_text.arg_true(), None), pl.Series(texts, dtype=pl.String)


def rows_as_xml(frame: pl.DataFrame, first_row: int, styles: list[str]) -> str:
    rows = pl.int_range(first_row, first_row + frame.height, eager=True).cast(pl.String)
    columns, pieces = {"row": rows}, [pl.format('<row r="{}">', "row")]
    for index, (cells, style) in enumerate(zip(frame, styles, strict=True)):
        number, text = _number_or_text(cells.alias(""))
        start = f'<c r="{letter(index)}{{}}" s="{style}"'
        if number is not None:
            columns[name := f"number {index}"] = number
            kind = ' t="b"' * (cells.dtype == pl.Boolean)
            pieces.append(pl.format(f"{start}{kind}><v>{{}}</v></c>", "row", name))
        if text is not None:
            if (long := (text.str.len_chars() > _CELL_CHARACTERS).arg_true()).len():
                row = first_row + long[0] - 1
                raise InputError(f"row {row} has text too long for a cell: write CSV or Parquet")
            columns[name := f"text {index}"] = _escaped(text)
            inline = ' t="inlineStr"><is><t xml:space="preserve">{}</t></is></c>'
            pieces.append(pl.format(start + inline, "row", name))
    lines = pl.concat_str(*pieces, pl.lit("</row>"), ignore_nulls=True)
    return pl.DataFrame(columns).select(lines.str.join("")).item()
