"""Reads numbers as people write them, and refuses to guess what 1,200 means."""

from typing import NamedTuple

import numpy as np
import polars as pl

from ssjax._log import InputError, Log, quoted
from ssjax.tables._table import Table
from ssjax.tables._words import CURRENCIES

_MARKS = {"point": ".", "comma": ","}
_CURRENCY = rf"(?i)^(?:{CURRENCIES})|(?:{CURRENCIES})\.?$|(?:us|[acr])?\p{{Sc}}"


class Cells(NamedTuple):
    values: np.ndarray  # NaN where blank or unreadable
    blank: np.ndarray

    @property
    def unreadable(self) -> np.ndarray:
        return ~self.blank & ~np.isfinite(self.values)


def _with_mark(text: pl.Expr, mark: str) -> pl.Expr:
    """The value of tidied text if `mark` is its decimal mark, and otherwise null."""
    group = "," if mark == "." else r"\."
    whole = (
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}})"
    )
    valid = text.str.contains(rf"^[+-]?{whole}(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?$")
    digits = text.str.replace_all(f"[{group} '’]", "").str.replace(",", ".", literal=True)
    return pl.when(valid).then(digits.cast(pl.Float64, strict=False))


def both_readings(cells: pl.Series, percent: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Each text's value with a decimal point and with a decimal comma, or NaN."""
    text = (
        pl.col("text")
        .str.normalize("NFKC")
        .str.replace_all("[\x00\u200b\u200e\u200f\ufeff]", "")
        .str.replace_all("−", "-")
        .str.strip_chars()
        .str.replace_all(_CURRENCY, "")
        .str.strip_chars()
        .str.replace(r"^\((.*)\)$|^(.*\d)-$", "-${1}${2}")
        .str.replace(r"^-\s+", "-")
        .str.strip_chars()
    )
    frame = cells.to_frame("text").select(text)
    scale = pl.when(pl.col("text").str.ends_with("%")).then(0.01).otherwise(1.0)
    bare = pl.col("text").str.replace(r"\s*%$", "") if percent else pl.col("text")
    frame = frame.select(point=_with_mark(bare, ".") * scale, comma=_with_mark(bare, ",") * scale)
    return frame["point"].to_numpy(), frame["comma"].to_numpy()


def is_number(cells: pl.Series) -> np.ndarray:
    point, comma = both_readings(cells, percent=True)
    return np.isfinite(point) | np.isfinite(comma)


class _Readings(NamedTuple):
    text: pl.Series
    point: np.ndarray
    comma: np.ndarray
    blank: np.ndarray

    def votes(self) -> dict[str, int]:
        """How many cells can be read with only this decimal mark."""
        point, comma = np.isfinite(self.point), np.isfinite(self.comma)
        return {".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())}

    def ambiguous(self) -> np.ndarray:
        return np.isfinite(self.point) & np.isfinite(self.comma) & (self.point != self.comma)


class NumberReader:
    """Reads the numeric columns of one file, and remembers the decimal marks it has seen."""

    def __init__(self, decimal: str | None, log: Log) -> None:
        self._mark = decimal and _MARKS.get(decimal, decimal)
        self._log = log
        self._seen: set[str] = set()

    def read(
        self, table: Table, groups: dict[str, list[str]], percent: frozenset[str] = frozenset()
    ) -> dict[str, Cells]:
        """Each group of columns as a (rows, columns) array. A group shares one decimal mark."""
        texts = {}
        for key, names in groups.items():
            if not all(table.frame[name].dtype.is_numeric() for name in names):
                texts[key] = pl.concat([_as_text(table.frame[name]) for name in names])
        plain = {key: _plain(text) for key, text in texts.items()}
        suspect = table.separator == ";" or self._mark == "," or "," in self._seen
        readings = {}
        if suspect or any(_has_comma(text, plain[key]) for key, text in texts.items()):
            readings = {
                key: self._readings(table, text, plain[key], key in percent)
                for key, text in texts.items()
            }
            self._seen |= {m for r in readings.values() for m, n in r.votes().items() if n}

        result = {}
        for key, names in groups.items():
            if key in readings:
                cells = Cells(self._settle(table, names, readings[key]), plain[key].blank)
            elif key in texts:
                cells = plain[key]
                if (odd := cells.unreadable).any():
                    cells.values[odd] = both_readings(texts[key].filter(odd), key in percent)[0]
            else:
                values = table.frame.select(
                    pl.nth([table.frame.get_column_index(n) for n in names])
                )
                values_flat = values.cast(pl.Float64).to_numpy(order="fortran").ravel("F").copy()
                cells = Cells(values_flat, np.isnan(values_flat))
            result[key] = Cells(*(array.reshape(len(names), -1).T for array in cells))
            if key in texts and table.is_whole:
                _remember_types(table, names, result[key])
        return result

    def _readings(self, table: Table, text: pl.Series, plain: Cells, percent: bool) -> _Readings:
        point, comma = (array.copy() for array in both_readings(text, percent))
        if table.separator is None:
            # A workbook's own numbers are certain. None of them is written like 1.200.
            typed = (
                np.isfinite(plain.values)
                & ~text.str.contains(r"\.\d\d0$").fill_null(True).to_numpy()
            )
            point[typed] = comma[typed] = plain.values[typed]
        return _Readings(text, point, comma, plain.blank)

    def _settle(self, table: Table, names: list[str], readings: _Readings) -> np.ndarray:
        votes, ambiguous = readings.votes(), readings.ambiguous()
        mark = self._mark
        if not mark and any(votes.values()):
            mark = max(votes, key=votes.__getitem__)
            if all(votes.values()):  # a column that uses both marks cannot settle a doubt
                values = readings.point if mark == "." else readings.comma
                return np.where(ambiguous, np.nan, values)
        if not mark and ambiguous.any():
            mark = self._mark_from_elsewhere(table, names, readings)
        if mark == ",":
            self._log.say("Numbers are read with a decimal comma.")
        return readings.comma if mark == "," else readings.point

    def _mark_from_elsewhere(self, table: Table, names: list[str], readings: _Readings) -> str:
        ambiguous = readings.ambiguous()
        commas = readings.text.filter(ambiguous).str.contains(",", literal=True).any()
        if self._seen == {","}:
            return ","
        if not commas and (self._seen == {"."} or (not self._seen and table.separator != ";")):
            return "."
        # Points elsewhere explain 1,200 among numbers like 850, but not a whole column like it.
        if self._seen == {"."} and not (ambiguous | readings.blank).all():
            self._log.say("Commas in numbers are read as thousands separators.")
            return "."
        column, row = divmod(first := int(np.argmax(ambiguous)), table.frame.height)
        raise InputError(
            f"row {table.rows[row]}, column {quoted(names[column])}: "
            f"{quoted(readings.text[first])} is ambiguous, as the mark may be a thousands "
            f"separator or a decimal mark. Add --decimal point to read it as "
            f"{readings.point[first]:g}, or --decimal comma for {readings.comma[first]:g}"
        )


def _as_text(cells: pl.Series) -> pl.Series:
    if cells.dtype.is_nested() or cells.dtype in (pl.Object, pl.Binary, pl.Duration):
        raise InputError(f"column {quoted(cells.name)} holds {cells.dtype}, not numbers")
    return (cells.fill_nan(None) if cells.dtype.is_float() else cells).cast(pl.String)


def _plain(text: pl.Series) -> Cells:
    values = text.cast(pl.Float64, strict=False).to_numpy(writable=True)
    blank = text.is_null().to_numpy(writable=True)
    if (odd := np.isnan(values) & ~blank).any():
        blank[odd] = text.filter(odd).str.contains(r"^[\s\x00]*[-–—]?\s*$").to_numpy()
    return Cells(values, blank)


def _has_comma(text: pl.Series, plain: Cells) -> bool:
    """Whether any cell needs a decision: it has a comma, or several points."""
    odd = plain.unreadable
    return bool(odd.any() and text.filter(odd).str.contains(r"[,，]|\..*\.").any())


def _remember_types(table: Table, names: list[str], cells: Cells) -> None:
    for index in np.flatnonzero(~cells.unreadable.any(axis=0)):
        table.parsed[names[index]] = pl.Series(
            names[index], cells.values[:, index], nan_to_null=True
        )
