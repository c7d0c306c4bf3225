"""Finds the rows that are no items: sums of other rows, headings, notes and repeated headers."""

import numpy as np
import polars as pl

from ssjax._log import Log, quoted
from ssjax.tables._numbers import as_numbers, lenient_cells
from ssjax.tables.sums._rows import DATE, NOTE, Rows, holds, share
from ssjax.tables.sums._runs import Looks, Sums, find_sums

_SEARCHED_CELLS = 500_000  # a larger part is searched only if a glance gives a reason to
_SEARCHED_ROWS = 10_000
_GLANCE = 400  # rows
_CARRIED_ROWS, _CARRIED_GROUPS = 50, 5_000


def _spread(names: list[str], most: int) -> list[str]:
    """At most this many, with both ends, where prices and totals tend to stand."""
    if len(names) <= most:
        return names
    return [*names[:4], *names[4 : -2 : -(-(len(names) - 6) // (most - 6))], *names[-2:]]


class SumFinder:
    """Looks at the parts of one file, in order. `header` has each column's header cells."""

    def __init__(
        self, item: str | None, log: Log, header: dict[str, list[str]] | None = None
    ) -> None:
        self._item, self._log, self._header = item, log, header
        self._numeric: list[str] = []
        self._kinds: set[int] = set()  # the looks that sums have in this file
        self._context = pl.DataFrame()  # the last items so far, to compare looks with
        # All items so far, as sums of groups and then the last few by themselves.
        self._values, self._sizes, self._closed = np.zeros((0, 0)), np.zeros(0), np.zeros(0, bool)
        self._is_exact, self._has_sums, self._sums_lead = True, False, False
        self._named: list[str] = []
        self._count = 0

    def find(
        self, cells: pl.DataFrame, rows: np.ndarray, is_last: bool, is_whole: bool
    ) -> np.ndarray:
        """Whether each row of these text cells is to be left out. `rows` are their numbers."""
        found = np.zeros(cells.height, bool)
        if not self._numeric and cells.height:
            self._choose_columns(cells)
        is_small = cells.height <= max(
            2 * _GLANCE, min(_SEARCHED_ROWS, _SEARCHED_CELLS // max(cells.width, 1))
        )
        if cells.height and (
            is_small or self._has_sums or self._deserves_search(cells, rows, is_last)
        ):
            found, likely, labels = self._search(cells, rows, is_last)
            self._count += int(found.sum())
            self._named += [_named(rows, labels, row) for row in np.flatnonzero(found)[:5]]
            if likely.any():
                names = [_named(rows, labels, row) for row in np.flatnonzero(likely)[:5]]
                self._log.warn(
                    f"Kept, but possibly a sum of other rows: {_listed(names, int(likely.sum()))}. "
                    "Delete any sum from the file, or add --keep-sums if there is none."
                )
        if is_last and self._count:
            self._log.say(
                f"Left out as totals, headings or notes: {_listed(self._named, self._count)}. "
                "Add --keep-sums to keep them."
            )
        return found

    def _choose_columns(self, cells: pl.DataFrame) -> None:
        names = _spread([c for c in cells.columns if c != self._item], 120)
        if names:
            sample = cells.gather_every(1 + cells.height // 100)
            found = lenient_cells([sample[c] for c in names])
            dates = holds(pl.concat([sample[c] for c in names]), DATE).reshape(len(names), -1).T
            numbers = (np.isfinite(found.values) & ~dates).sum(axis=0)
            others = (found.unreadable | dates).sum(axis=0)
            chosen = (numbers >= others) & (numbers.any() | (cells.height > 100))
            most = max(16, 10 * _SEARCHED_CELLS // cells.height)
            self._numeric = _spread(np.compress(chosen, names).tolist(), most)
        self._values = np.zeros((0, max(1, len(self._numeric))))
        self._sizes, self._closed = np.zeros(0), np.zeros(0, bool)

    def _deserves_search(self, cells: pl.DataFrame, rows: np.ndarray, is_last: bool) -> bool:
        """Glance at a large part. Small groups show at its ends, and large ones by their size."""
        numeric = [c for c in self._numeric if c in cells.columns]
        probes = _spread(numeric, 16)
        ends = np.r_[:_GLANCE, cells.height - _GLANCE // 4 : cells.height]
        labels = [c for c in cells.columns if c not in numeric][:12]
        glance = SumFinder(self._item, Log(), self._header)
        sample = cells.select(*labels, *probes)[ends]
        if glance.find(sample, rows[ends], True, True).any() or glance._log.lines:
            return True
        if self._item and cells[self._item].has_nulls() and not sample[self._item].has_nulls():
            return True
        spread = self._numeric if not is_last else probes
        picked = cells.select(c for c in spread if c in numeric)[_scattered(cells.height)]
        if not picked.width:
            return False
        values = np.nan_to_num(lenient_cells(picked.get_columns()).values)
        sizes = dict(zip(picked.columns, abs(values).mean(axis=0), strict=True))
        longest = cells.select(pl.col(probes).get(pl.col(probes).str.len_bytes().arg_max()))
        for name, value in zip(probes, lenient_cells(longest.get_columns()).values[0], strict=True):
            if abs(value) > 100 * sizes[name]:
                own = abs(np.nan_to_num(as_numbers(cells[name])))
                before = (
                    np.cumsum(own)
                    - own
                    + abs(np.nansum(self._values[:, self._numeric.index(name)]))
                )
                first = 0 if self._sizes.size else _GLANCE
                if (own > 0.6 * before)[first:][before[first:] > 0].any() or own[
                    :3
                ].max() > 0.9 * own[3:_GLANCE].sum() > 0:
                    return True
        if not is_last:  # an estimate is enough to know a total of this many rows
            means = dict(zip(picked.columns, values.mean(axis=0), strict=True))
            sums = np.array([[means.get(c, 0) * cells.height for c in self._numeric]])
            self._values, self._sizes = np.r_[self._values, sums], np.r_[self._sizes, cells.height]
            self._closed, self._is_exact = np.r_[self._closed, False], False
            self._context = cells.tail(_CARRIED_ROWS)
        return False

    def _search(
        self, cells: pl.DataFrame, rows: np.ndarray, is_last: bool
    ) -> tuple[np.ndarray, np.ndarray, pl.Series]:
        old, carried = self._context.height, len(self._sizes)
        shown = pl.concat([self._context, cells], how="diagonal") if old else cells
        seen = Rows(shown, self._item, self._numeric)
        notes = seen.notes(np.r_[rows[0] + np.arange(-old, 0), rows], is_last)
        notes |= self._repeated_headers(shown, seen)
        notes[:old] = False
        own = seen.looks._replace(possible=seen.looks.possible & ~notes)
        opens = (
            notes & (seen.wordy | ~seen.has_code) & ~holds(seen.label, NOTE) & (seen.filled == 1)
        )
        own = own._replace(
            unlike=own.unlike & (~notes | opens), telling=np.where(notes, opens, own.telling)
        )
        kinds = np.zeros((carried, own.kinds.shape[1]), np.uint64)
        earlier = Looks(np.zeros(carried, bool), self._closed, self._closed, kinds, self._sizes)
        looks = Looks(*(np.concatenate([a, b[old:]]) for a, b in zip(earlier, own, strict=True)))
        values = np.r_[self._values, np.where(notes[:, None], np.nan, seen.values)[old:]]
        sums = find_sums(values, looks, self._kinds, is_last)
        self._sums_lead |= bool((sums.other_end > np.arange(len(values))).sum() > 1)
        sure = sums.sure | self._cut_by_parts(values, looks, sums.sure, is_last)

        def shifted(array: np.ndarray) -> np.ndarray:
            return np.r_[np.zeros(old, array.dtype), array[carried:]]

        sums = Sums(shifted(sure), shifted(sums.likely), shifted(sums.other_end + old - carried))
        labelled, suspect = seen.by_label()
        summed = sums.sure | labelled
        found = summed | notes | seen.headings(sums)
        if is_last:
            found |= _last_totals(seen, found, np.nansum(self._values, axis=0), old)
        else:
            self._context = shown.filter(~found).tail(_CARRIED_ROWS)
            self._has_sums |= bool(summed.any())
            self._carry(values, looks.sizes, np.r_[np.zeros(carried, bool), summed[old:]])
        return found[old:], ((sums.likely | suspect) & ~found)[old:], seen.label[old:]

    def _repeated_headers(self, cells: pl.DataFrame, seen: Rows) -> np.ndarray:
        if self._header is not None:
            named = {c: own for c, own in self._header.items() if own and c in cells.columns}
            same = [pl.col(c).str.strip_chars().is_in(own) for c, own in list(named.items())[:40]]
            matches = cells.select(pl.sum_horizontal(0, *same)).to_series().to_numpy()
            return (
                (matches > max(1, 0.7 * len(same)))
                & ~seen.dated
                & (seen.wordy | ~seen.numbered | (matches > 3))
            )
        # Without the header, it shows as a different word in each column of numbers.
        found = ~seen.numbered & ~seen.dated & (share(seen.worded.T) > 0.7) & seen.numbered.any()
        if found.any():
            texts = cells.filter(found).select(c for c in self._numeric if c in cells.columns)
            words = texts.select(pl.concat_list(pl.all()).list.drop_nulls().list.n_unique())
            distinct, odd = words.to_series().to_numpy(), seen.looks.unlike[found]
            evidence = (
                distinct + odd + (odd & (texts.is_duplicated().to_numpy() | seen.dated.any()))
            )
            found[found] = (distinct == seen.worded[found].sum(axis=1)) & (evidence > 2)
        return found

    def _cut_by_parts(
        self, values: np.ndarray, looks: Looks, sure: np.ndarray, is_last: bool
    ) -> np.ndarray:
        """Sums whose rows are not all known: some are yet to come, or were only estimated."""
        found = np.zeros(len(values), bool)
        if is_last and self._is_exact:
            return found
        known = np.isin(looks.kinds, np.array(list(self._kinds), np.uint64)).sum(axis=1) > 0
        tried = looks.unlike | known
        tried[[0, np.flatnonzero(np.r_[True, np.nan_to_num(values[1:]).any(axis=1)])[-1]]] = True
        rows = np.flatnonzero(tried & looks.possible & ~sure)
        items, own = np.nan_to_num(values) * ~sure[:, None], np.nan_to_num(values[rows])
        counts = np.cumsum(looks.sizes)
        above = np.cumsum(items, axis=0)[rows] - own
        below, left = items.sum(axis=0) - above - own, counts[-1] - counts[rows]
        unlike, telling = looks.unlike[rows], looks.telling[rows]
        if not self._is_exact:
            # In a column with a long tail, an estimate may be far too low.
            ratio = own / np.where(above == 0, np.inf, above)
            close = ((ratio > 0.6) & (ratio < np.where(unlike, 50, 2)[:, None])).sum(axis=1)
            found[rows] = close >= np.where(telling, 1, 2)
        if not is_last:
            larger = ((abs(own) >= abs(below)) & (own != 0)).sum(axis=1)
            is_most = 2 * larger >= (own != 0).sum(axis=1)
            # A best seller may outdo the few rows left, so a sum has to be expected there.
            expected = unlike & (self._sums_lead | (counts[rows] <= 3))
            is_large = (larger >= np.where(telling, 1, 2)) & (left >= np.where(expected, 20, 1000))
            leads = is_most & (is_large | (known[rows] & self._sums_lead))
            found[rows] |= leads
            self._sums_lead |= bool(leads.any())
        return found

    def _carry(self, values: np.ndarray, sizes: np.ndarray, summed: np.ndarray) -> None:
        closes = np.r_[self._closed, summed[len(self._closed) :]]
        ends = np.flatnonzero(closes)[-_CARRIED_GROUPS:] + 1
        recent = np.arange(max(ends.max(initial=0), len(values) - _CARRIED_ROWS), len(values))
        starts = np.unique(np.r_[0, ends, recent])
        starts = starts[starts < len(values)]
        self._values = np.add.reduceat(np.nan_to_num(values) * ~summed[:, None], starts)
        self._sizes = np.add.reduceat(sizes * ~summed, starts)
        self._closed = np.logical_or.reduceat(closes, starts)


def _scattered(count: int) -> np.ndarray:
    """Some rows, at no fixed distance that a pattern in the file could share."""
    return np.sort((np.arange(1, 1500) * 0.6180339887 % 1 * count).astype(int))


def _last_totals(seen: Rows, found: np.ndarray, earlier: np.ndarray, old: int) -> np.ndarray:
    """A last row called Total, or without a code, need only agree with some of the sums."""
    result, rows = np.zeros(len(found), bool), np.flatnonzero(~found)
    if len(rows) > 1 and (last := rows[-1]) >= old and not seen.dated[last]:
        own = seen.values[last]
        sums = earlier + np.nansum(seen.values[rows[(rows >= old) & (rows < last)]], axis=0)
        match = np.isclose(own, sums, rtol=1e-3, atol=0.006) & (own != 0)
        if seen.only_total[last]:
            result[last] = (match & (abs(own) > 10)).any() or bool(old)
        elif not seen.has_code[last] and seen.has_code[rows[:-1]].all() and len(rows) > 2:
            result[last] = 2 * match.sum() > (abs(own) > 0).sum()
    return result


def _named(rows: np.ndarray, labels: pl.Series, row: int) -> str:
    label = labels[int(row)]
    return f"{rows[row]} ({quoted(label, 30)})" if label else str(rows[row])


def _listed(names: list[str], count: int) -> str:
    more = f" and {count - 5:,} more" if count > 5 else ""
    return f"{'rows' if count > 1 else 'row'} {', '.join(names[:5])}{more}"
