"""Reads numbers as people write them, and doubts what 1,200 means."""

import copy
import dataclasses
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ssjax._log import InputError, Log, quoted
from ssjax.tables._table import Table
from ssjax.tables._words import CURRENCIES

_MARKS = {"point": ".", "comma": ","}
_CURRENCY = rf"(?i)^(?:{CURRENCIES})|(?:{CURRENCIES})\.?$|(?:us|[acr])?\p{{Sc}}"
_PIECES = (  # "st" needs its space, or "1st" would be a number
    r"(?i)([\d)\p{Sc}-])\s*(?:pcs?|pces?|pi[eè]ces?|ea|each|unit[sé]?|unités|\sst|stk|stck|stück"
    r"|stuks?|un|und|uds?|unid|unidad(?:es)?|pz|pzas?|pezzi|pçs?|szt|ks|buc|adet|шт|[个個件개])\.?$"
)
_THOUSANDS = r"^[+-]?[1-9]\d{0,2}\.\d{3}$"


class Cells(NamedTuple):
    values: np.ndarray  # NaN where blank or unreadable
    blank: np.ndarray
    dashed: np.ndarray  # the blank cells that show a dash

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


def _written(cells: pl.Series, percent: bool) -> pl.DataFrame:
    """What each text is with either decimal mark, once its signs and words are taken off."""
    text = pl.col("text")
    plain = text.str.normalize("NFKC").str.replace_all("[\x00\u200b\u200e\u200f\ufeff]", "")
    plain = plain.str.replace_all("−", "-").str.strip_chars().str.replace(_PIECES, "${1}")
    tidy = (
        text.str.replace_all(_CURRENCY, "")
        .str.strip_chars()
        .str.replace(r"^\((.*)\)$|^(.*\d)-$", "-${1}${2}")
        .str.replace(r"^-\s+", "-")
        .str.strip_chars()
    )
    scale = pl.when(text.str.ends_with("%")).then(0.01).otherwise(1.0)
    bare = text.str.replace(r"\s*%$", "") if percent else text
    every = cells.to_frame("cell")
    distinct = every.unique().with_columns(text=pl.col("cell")).with_columns(plain)
    found = distinct.with_columns(tidy, empty=text == "", money=text.str.contains(_CURRENCY))
    found = found.with_columns(
        point=_with_mark(bare, ".") * scale,
        comma=_with_mark(bare, ",") * scale,
        dashed=text.str.contains(r"^[-‐‒–—―]\s*%?$"),
    )
    return every.join(found.drop("text"), on="cell", how="left", maintain_order="left")


def is_number(cells: pl.Series) -> np.ndarray:
    readings = _Readings.of(cells.alias("text"), percent=True)
    return np.isfinite(readings.point) | np.isfinite(readings.comma)


def _holds(text: pl.Series, pattern: str, literal: bool = False) -> np.ndarray:
    return text.str.contains(pattern, literal=literal).fill_null(False).to_numpy(writable=True)


class _Readings(NamedTuple):
    """Some cells with a decimal point and with a decimal comma."""

    point: np.ndarray
    comma: np.ndarray
    blank: np.ndarray
    dashed: np.ndarray

    @classmethod
    def of(cls, text: pl.Series, percent: bool, stored: np.ndarray | None = None) -> "_Readings":
        point = text.cast(pl.Float64, strict=False).to_numpy(writable=True)
        blank, dashed = text.is_null().to_numpy(writable=True), np.zeros(text.len(), bool)
        plain, comma = np.isfinite(point), point.copy()
        dotted = plain & _holds(text, ".", literal=True)
        if (dotted := dotted if stored is None else dotted & ~stored).any():
            grouped = _holds(text.filter(dotted), _THOUSANDS)
            comma[dotted] = np.where(grouped, point[dotted].clip(-1e3, 1e3) * 1000, np.nan).round()
        if (odd := ~plain & ~blank).any():
            found = _written(text.filter(odd), percent)
            point[odd], comma[odd] = found["point"].to_numpy(), found["comma"].to_numpy()
            dashed[odd] = found["dashed"].to_numpy()
            blank[odd] = dashed[odd] | found["empty"].to_numpy()
        return cls(point, comma, blank, dashed)

    def ambiguous(self) -> np.ndarray:
        return np.isfinite(self.point) & np.isfinite(self.comma) & (self.point != self.comma)


def _as_text(cells: pl.Series) -> pl.Series | None:
    if cells.dtype.is_nested() or cells.dtype in (pl.Object, pl.Binary, pl.Duration):
        return None
    return cells.alias("text").cast(pl.String)  # polars takes a name like ^a$ for a pattern


def has_currency(cells: pl.Series) -> bool:
    """Whether most cells that are not empty are amounts with a currency sign or code."""
    if cells.dtype.is_numeric() or (text := _as_text(cells)) is None:
        return False
    found = _written(text.drop_nulls(), percent=False).filter(~pl.col("empty"))
    amounts = found["point"].is_not_null() | found["comma"].is_not_null() | found["dashed"]
    return bool(2 * (found["money"] & amounts).sum() > (amounts | ~found["dashed"]).sum())


def as_numbers(cells: pl.Series) -> np.ndarray:
    """A lenient reading, for evidence only: NaN where a cell is no number."""
    if cells.dtype.is_numeric():
        values = cells.alias("number").cast(pl.Float64).to_numpy()
    elif (text := _as_text(cells)) is None:
        return np.full(cells.len(), np.nan)
    else:
        point, comma, *_ = _Readings.of(text, percent=True)
        values = comma if np.isfinite(comma).sum() > np.isfinite(point).sum() else point
    return np.where(np.isfinite(values), values, np.nan)


def lenient_cells(texts: list[pl.Series]) -> Cells:
    """Text columns as (rows, columns), for evidence only, each with the mark that suits it."""
    readings = _Readings.of(pl.concat([text.alias("text") for text in texts]), percent=True)
    point, comma, blank, dashed = (array.reshape(len(texts), -1) for array in readings)
    lead = np.isfinite(comma).sum(axis=1) - np.isfinite(point).sum(axis=1)
    # Beside 950, 1.201 is more than a thousand.
    grouped = (comma > point).any(axis=1) & ((comma == point) & (point != 0)).any(axis=1)
    chosen = (lead > 0) | ((lead == 0) & (grouped | (lead.sum() > 0)))
    values = np.where(chosen[:, None], comma, point)
    return Cells(np.where(np.isfinite(values), values, np.nan).T, blank.T, dashed.T)


@dataclasses.dataclass
class _Tally:
    """What the parts so far show of one group of columns."""

    separator: str | None
    votes: Counter[str] = dataclasses.field(default_factory=Counter)  # cells with one reading
    signs: set[str] = dataclasses.field(default_factory=set)
    # By mark, and under "?" for the ambiguous cells.
    failing: dict[str, set[int]] = dataclasses.field(default_factory=dict)
    above_one: set[str] = dataclasses.field(default_factory=set)
    doubt: str = ""  # about the first ambiguous cell
    used: str | None = None  # the mark that ambiguous cells were read with
    is_surveyed: bool = False

    def add(self, table: Table, names: list[str], text: pl.Series, found: _Readings) -> None:
        point, comma = np.isfinite(found.point), np.isfinite(found.comma)
        ambiguous = found.ambiguous()
        self.votes += {".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())}  # type: ignore[arg-type]
        failing = {".": ~point & ~found.blank, ",": ~comma & ~found.blank, "?": ambiguous}
        for mark, where in failing.items():
            columns = np.flatnonzero(where.reshape(len(names), -1).any(axis=1))
            self.failing.setdefault(mark, set()).update(columns.tolist())
        unclear = text.filter(ambiguous)
        signs = {
            "text": True,
            "others": not (ambiguous | found.blank).all(),
            "whole": ((found.point == found.comma) & (found.point != 0)).any(),
            "commas": _holds(unclear, "[,，]").any(),
            "padded": _holds(unclear, r"\.\d\d0").any(),
        }
        self.signs |= {sign for sign, holds in signs.items() if holds}
        if unclear.len() and not self.doubt:
            # The topmost cell, so that it is the same one however the file is cut into parts.
            row, column = np.argwhere(ambiguous.reshape(len(names), -1).T)[0].tolist()
            first = column * table.frame.height + row
            self.doubt = (
                f"row {table.rows[row]}, column {quoted(names[column])}: {quoted(text[first])} is "
                "ambiguous, as the mark may be a thousands separator or a decimal mark. Add "
                f"--decimal point to read it as {found.point[first]:g}, or --decimal comma for "
                f"{found.comma[first]:g}"
            )

    def add_shares(self, found: _Readings, unsigned: np.ndarray) -> None:
        ambiguous = found.ambiguous()
        for mark, values in ((".", found.point), (",", found.comma)):
            above = unsigned & (values > 1) & np.isfinite(values)
            cases = {mark: above & ~ambiguous, f"{mark}?": above & ambiguous}
            self.above_one |= {case for case, where in cases.items() if where.any()}

    @property
    def is_mixed(self) -> bool:
        return len(self.votes) > 1


def _read_group(
    table: Table, names: list[str], percent: bool
) -> tuple[_Readings, pl.Series | None]:
    """The columns end to end, with their text unless all have a numeric type."""
    columns = [table.frame.get_column(name).alias("text") for name in names]
    if all(column.dtype.is_numeric() for column in columns):
        values = pl.concat([c.cast(pl.Float64) for c in columns]).to_numpy(writable=True)
        return _Readings(values, values, np.isnan(values), np.zeros(values.size, bool)), None
    texts, stored = [], np.zeros((len(names), table.frame.height), bool)
    for index, (name, column) in enumerate(zip(names, columns, strict=True)):
        if (text := _as_text(column.fill_nan(None) if column.dtype.is_float() else column)) is None:
            raise InputError(f"column {quoted(name)} holds {column.dtype}, not numbers")
        texts.append(text)
        stored[index] = column.dtype.is_numeric() or table.stored_as_number.get(name, False)
    joined = pl.concat(texts)
    return _Readings.of(joined, percent, stored.ravel()), joined


Groups = dict[str, list[str]]


class NumberReader:
    """Reads the numeric columns of one file, and remembers the decimal marks it has seen."""

    def __init__(self, decimal: str | None, log: Log) -> None:
        self._mark = decimal and _MARKS.get(decimal, decimal)
        self._log = log
        self._tallies: dict[tuple[str, ...], _Tally] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_log": Log()}  # a log may hold a function or a stream

    def with_log(self, log: Log) -> "NumberReader":
        """A copy that knows all that this reader does, for a worker."""
        other = NumberReader(self._mark, log)
        vars(other).update(_tallies=copy.deepcopy(self._tallies))
        return other

    def survey(self, table: Table, groups: Groups, percent: frozenset[str] = frozenset()) -> None:
        """Look at one part. Once all are surveyed, each is read as the whole file would be."""
        for key, names in groups.items():
            self._look(table, key, names, key in percent, surveying=True)

    def read(
        self, table: Table, groups: Groups, percent: frozenset[str] = frozenset()
    ) -> dict[str, Cells]:
        """Each group of columns as a (rows, columns) array. A group shares one decimal mark."""
        looks = {
            key: self._look(table, key, names, key in percent) for key, names in groups.items()
        }
        result = {}
        for key, (tally, found) in looks.items():
            names, mark = groups[key], self._settle(tally)
            values, failing = found.comma if mark == "," else found.point, set[int]()
            if tally.is_mixed and not self._mark:  # using both marks, it cannot settle a doubt
                values, failing = np.where(found.ambiguous(), np.nan, values), tally.failing["?"]
            arrays = (values, found.blank, found.dashed)
            result[key] = cells = Cells(*(array.reshape(len(names), -1).T for array in arrays))
            if "text" in tally.signs and (table.is_whole or tally.is_surveyed):
                for index in sorted(set(range(len(names))) - failing - tally.failing[mark]):
                    column = pl.Series(names[index], cells.values[:, index], nan_to_null=True)
                    table.parsed[names[index]] = column
        return result

    def exceeds_one(self, key: str) -> bool:
        """Whether any cell so far of this `percent` group is above 1 without a % sign."""
        for (name, *_), tally in self._tallies.items():
            mark = self._choice(tally)[0]
            cases = {mark} if tally.is_mixed and not self._mark else {mark, f"{mark}?"}
            if name == key and cases & tally.above_one:
                return True
        return False

    def _look(
        self, table: Table, key: str, names: list[str], percent: bool, surveying: bool = False
    ) -> tuple[_Tally, _Readings]:
        tally = self._tallies.setdefault((key, *names), _Tally(table.separator))
        found, text = _read_group(table, names, percent)
        if surveying or not tally.is_surveyed:
            tally.is_surveyed = surveying
            if text is not None:
                tally.add(table, names, text, found)
            if percent:
                tally.add_shares(found, ~(found.blank if text is None else _holds(text, "[%％]")))
        return tally, found

    def _choice(self, tally: _Tally) -> tuple[str, bool]:
        """A group's decimal mark, and whether that is more than a guess."""
        if self._mark or tally.votes or not tally.doubt:
            return self._mark or max(".,", key=tally.votes.__getitem__), True
        seen = {mark for other in self._tallies.values() for mark in other.votes}
        if seen == {","}:
            return ",", True
        if "commas" in tally.signs:
            # Points elsewhere explain 1,200 among numbers like 850, but not a whole column like it.
            return ".", seen == {"."} and "others" in tally.signs
        # No number format shows both 950 and 1.320 with a decimal point.
        grouped = tally.separator != "," and {"whole", "padded"} <= tally.signs
        return ".", seen == {"."} or not (seen or grouped or tally.separator in (";", None))

    def _settle(self, tally: _Tally) -> str:
        mark, is_sure = self._choice(tally)
        if tally.doubt and not self._mark:
            now = "?" if tally.is_mixed else mark
            if not is_sure or (tally.used or now) != now:
                self._log.doubt(tally.doubt)
            elif mark == "." and "commas" in tally.signs and not tally.votes:
                self._log.say("Commas in numbers are read as thousands separators.")
            tally.used = tally.used or now
        if mark == "," and "text" in tally.signs:
            self._log.say("Numbers are read with a decimal comma.")
        return mark
