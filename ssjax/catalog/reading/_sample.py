"""The rows that a reading is checked against."""

import numpy as np
import polars as pl

from ssjax._log import Log
from ssjax.tables import DateStyle, Table, as_numbers, has_currency, read_dates, unit_named

SAMPLE_ROWS = 20_000


class Sample:
    """A table's first rows, with what can be seen in each column."""

    def __init__(self, table: Table) -> None:
        self.is_all = table.is_whole and table.frame.height <= SAMPLE_ROWS
        self.table = table.at(np.arange(min(table.frame.height, SAMPLE_ROWS)))
        self.names, self.height = table.frame.columns, self.table.frame.height
        self._numbers: dict[str, np.ndarray] = {}

    def _is_flat(self, name: str) -> bool:
        dtype = self.table.frame[name].dtype
        return not (dtype.is_nested() or dtype in (pl.Binary, pl.Object, pl.Duration))

    def text(self, name: str) -> pl.Series:
        """Trimmed cells, null where empty. Lists and bytes count as empty."""
        if self._is_flat(name):
            return self.table.text(name)
        return pl.Series(name, [None] * self.height, pl.String)

    def numbers(self, name: str) -> np.ndarray:
        if name not in self._numbers:
            cells = self.table.column(name)
            self._numbers[name] = as_numbers(cells if cells.dtype.is_numeric() else self.text(name))
        return self._numbers[name]

    def header(self, name: str) -> str:
        """A header without the letter that it was given for being repeated."""
        cells = self.table.header_cells.get(name, [])
        return cells[0] if len(cells) == 1 else name

    def values(self, name: str) -> pl.Series:
        return self.text(name).drop_nulls().unique(maintain_order=True)

    def distinct(self, *names: str) -> int:
        """How many combinations of values these columns have."""
        columns = {str(place): self.text(name) for place, name in enumerate(names)}
        return pl.DataFrame(columns).n_unique() if names else 1

    def is_numeric(self, name: str) -> bool:
        return 2 * np.isfinite(self.numbers(name)).sum() > self.text(name).count()

    def may_matter(self, name: str) -> bool:
        """Whether a column has a number other than zero, or may have one in rows not seen."""
        if not self.text(name).count():
            return not self.is_all
        return self.is_numeric(name) and bool(np.nan_to_num(self.numbers(name)).any())

    def is_money(self, name: str) -> bool:
        return has_currency(self.text(name))

    def is_percent(self, name: str) -> bool:
        text = self.text(name)
        signed = 2 * text.str.ends_with("%").sum() > text.count()
        return signed or name in self.table.shown_as_percent

    def is_dated(self, name: str) -> bool:
        """Whether most cells are dates. Bare numbers do not count, though some could be."""
        labels = self.values(name).head(30).to_list()
        if self.is_numeric(name) or not all(any(map(str.isdigit, x)) for x in labels[:3]):
            return False
        found = read_dates(labels, DateStyle(), Log(), column=name)
        return 2 * sum(date is not None for date in found) > len(labels)

    def time_units(self, name: str) -> set[str]:
        """The units of time in a column that has nothing else. By itself, M is metres."""
        labels = [text.lower().removeprefix("per ") for text in self.values(name)[:12]]
        if self.is_numeric(name) or set(labels) <= {"m"} or not all(map(unit_named, labels)):
            return set()
        return set(filter(None, map(unit_named, labels)))

    def agree(self, one: str, other: str) -> bool:
        """Whether two columns say the same."""
        if self.is_numeric(one):
            return np.array_equal(self.numbers(one), self.numbers(other), equal_nan=True)
        return self.text(one).equals(self.text(other))

    def group_alike(self, one: str, other: str) -> bool:
        """Whether two columns of labels split the rows in the same way, as a code and its name."""
        return self.distinct(one) == self.distinct(other) == self.distinct(one, other)


def mostly(holds: np.ndarray, where: np.ndarray, share: float = 0.9) -> bool:
    """Whether something holds on nearly all the rows `where` it can be judged, if there are any."""
    return bool(where.any() and holds[where].mean() >= share)
