"""Finds the rows that are no items: sums of other rows, headings, notes and repeated headers."""

import numpy as np
import polars as pl

from ssjax._log import Log, quoted
from ssjax.tables._numbers import as_numbers, lenient_cells
from ssjax.tables._runs import Looks, Sums, find_sums

_WORDS = (
    r"(?:grand|sub|sous|delo?)?-?(?:totals?|totaux|totale|totali|totalt|totaal|totais|sum|summa"
    r"|suma|somme|soma)|(?:gesamt|zwischen|end|teil)?(?:summe|ergebnis)|(?:ins)?gesamt|eindtotaal"
    r"|razem|ogółem|celkem|spolu|összesen|yhteensä|toplam|ukupno|итого?|всего|σύνολο|[合小総总總][計计]|[합소총]계"
)
_TOTAL = rf"(?i)(?:^|[\s*:(])(?:{_WORDS})(?:$|[\s*:)])"
_ONLY_TOTAL = (
    rf"(?i)^[*\s]*(?:(?:grand|overall|sub|gran) )?(?:{_WORDS})"
    r"(?: \(.*\)| \d+ \pL+| all| g[eé]n[eé]rale?| geral)?[\s:*]*$"
)
_DATE = (
    r"^(?:\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{1,4}\.?|(?:19|20)\d\d(?:[-/ ]?[WQM]\d\d?|[-/]\d\d?)"
    r"|\d\d?/(?:19|20)\d\d|(?:19|20)\d\d[01]\d[0-3]\d|\d{4}年.*"
    r"|\d\d?\.?[-/ ](?:de )?\pL{3,10}\.?[-/ ](?:de )?\d{2,4}|\pL{3,10}\.? (?:\d\d?, )?20\d\d)"
    r"(?:[ T]\d\d?:\d\d.*)?$"
)
_NOTE = (
    r"(?i)^(?:page|seite|p[aá]gina|sida|strona) \d+(?:\s*(?:/|\pL+)\s*\d+)?$|^\pL[\pL .]*:(?:\s|$)"
    r"|\pL.*\s\d{1,4}[-/.]\d\d?[-/.]\d{2,4}\b|^[*=_-]{3}|^[*©#] |^end of (?:report|list|data|file)"
    r"|^(?:printed|generated|exported|created|prepared) (?:on|by|at|from)\b"
    r"|^\(?\d+ (?:rows|records)"
)
_STATISTIC = r"(?i)^(?:average|avg|mean|min|max|count|mittelwert|durchschnitt|moyenne|promedio)\W*$"
_SEARCHED_CELLS = 500_000  # a larger part is searched only if a glance gives a reason to
_SEARCHED_ROWS = 10_000
_GLANCE = 400  # rows
_CARRIED_ROWS, _CARRIED_GROUPS = 50, 5_000


def _holds(text: pl.Series, pattern: str) -> np.ndarray:
    return text.str.contains(pattern).fill_null(False).to_numpy()


def _share(mask: np.ndarray) -> np.ndarray:
    return mask.sum(axis=0) / max(len(mask), 1)


def _spread(names: list[str], most: int) -> list[str]:
    """At most this many, with both ends, where prices and totals tend to stand."""
    if len(names) <= most:
        return names
    return [*names[:4], *names[4 : -2 : -(-(len(names) - 6) // (most - 6))], *names[-2:]]


class _Rows:
    """The numbers and the look of some rows of text."""

    def __init__(self, cells: pl.DataFrame, item: str | None, numeric: list[str]) -> None:
        count = cells.height
        nothing = pl.Series("text", [None], pl.String).new_from_index(0, count)
        found = lenient_cells([cells.get_column(c, default=nothing) for c in numeric] or [nothing])
        self.values, self.worded = found.values, found.unreadable
        self.numbered = np.isfinite(found.values).any(axis=1) | found.dashed.any(axis=1)
        others = [c for c in cells.columns if c not in numeric and c != item][:12]
        texts = [cells[c].str.strip_chars().replace("", None) for c in [item or "", *others] if c]
        dates = [_holds(text, _DATE) for text in texts]
        is_date = [
            bool(_share(date) >= 0.4) and t.name != item
            for t, date in zip(texts, dates, strict=True)
        ]
        self.dated = np.any([np.zeros(count, bool), *np.compress(is_date, dates, axis=0)], axis=0)
        labels = [text for text, date in zip(texts, is_date, strict=True) if not date]
        self.code = code = labels[0] if labels else nothing
        every = [code, *texts, *(cells[c] for c in numeric[:2] if c in cells.columns)]
        self.label = pl.select(pl.coalesce(every)).to_series()
        self.has_code = code.is_not_null().to_numpy()
        filled = np.column_stack([~found.blank | found.dashed, *(t.is_not_null() for t in texts)])
        self.filled = filled.sum(axis=1)
        full = self.numbered if self.numbered.any() else np.ones(count, bool)

        # Where empty cells stand for zero they are everywhere, and say nothing.
        width, shares = found.values.shape[1], _share(filled[full])
        usual = shares >= np.where(np.arange(len(shares)) < width, 0.45, 0.3)
        if len(np.unique(np.packbits(filled[full][:200, :width], axis=1), axis=0)) > 4:
            usual[:width] = False
        self.lacks = (~filled & usual).any(axis=1)
        self.wordy = self.has_code & (
            ~_holds(code, r"\d") | _holds(code, r"\s\pL{3}|\pL{3}\.?\s|:$")
        )
        self.are_codes = _share(~self.wordy[full & self.has_code]) >= 0.45
        self.wordy &= self.are_codes
        self.only_total = _holds(self.label, _ONLY_TOTAL)
        self.total = _holds(self.label, _TOTAL) & ~self.dated
        for text in texts:
            self.total |= _holds(text, _ONLY_TOTAL)
            self.total |= _holds(text, _TOTAL) & ~self.dated & (self.lacks | any(is_date))
        # An empty code beside other labels may only continue the group above.
        named = (~filled & usual)[:, width:].sum(axis=1) > 1
        named |= (usual[width:].sum() == 1) | (~filled & usual)[:, :width].any(axis=1)
        for text in labels[1:]:
            named |= (text.is_unique() & text.is_not_null()).to_numpy()
        uncoded = ~self.has_code & named & (_share(self.has_code[full]) >= 0.3)
        undated = ~self.dated & any(is_date)
        is_log = code.n_unique() < 0.7 * count
        telling = (undated & (is_log | self.wordy)) | uncoded | (self.wordy & self.lacks)
        telling = self.total | (telling & ~self.dated)
        unlike = telling | (~self.dated & (self.lacks | self.wordy | undated))

        shape = self.label.str.replace_all(r"[\pL ]+", "a").str.replace_all(r"\d+", "9")
        ways = [
            shape.hash().to_numpy() + (telling + 2 * unlike).astype(np.uint64),
            np.where(telling, 1, np.where(unlike, 2, 0)).astype(np.uint64),
        ]
        for pattern in (r"^(\pL+)", r"(\pL+)\PL*$"):
            word = self.label.str.extract(pattern)
            ways.append(np.where(word.is_null(), np.uint64(0), word.hash(len(ways))))
        possible = ~self.dated | self.total
        self.looks = Looks(possible, unlike, telling, np.column_stack(ways), np.ones(count))

    def notes(self, rows: np.ndarray, is_last: bool) -> np.ndarray:
        """Rows of text that are clearly no items. `rows` are their numbers."""
        empty = ~self.numbered & ~self.dated
        items = self.numbered & self.has_code & ~self.total
        noted = _holds(self.label, _NOTE)
        if not items.any():
            return empty & self.lacks & (self.only_total | noted)
        noted = noted & (_share(noted[items & (self.filled >= np.median(self.filled))]) < 0.1)
        found = empty & (noted | ~self.has_code | self.only_total)
        found[1:] |= self.only_total[:-1] & _holds(self.label, _STATISTIC)[1:]
        if is_last:  # such as "Records:" and their number
            found |= noted & ~self.dated & (self.filled <= 2) & (self.lacks | self.wordy)
        if self.are_codes and _share(self.wordy[items & ~self.looks.telling]) < 0.1:
            lone = empty & self.wordy & ~self.worded.any(axis=1) & (self.filled <= 2)
            last = np.flatnonzero(self.numbered)[-1]
            apart = np.logical_or.accumulate(
                (np.arange(len(rows)) > last) & (np.diff(rows, prepend=rows[0]) > 1)
            )
            sentence = _holds(self.label, r"\pL{2}\S*\s+\S*\pL{2}") & (self.filled == 1)
            is_grouped = (lone & np.r_[self.numbered[1:], False]).sum() > 1 and lone[0]
            found |= lone & (sentence | apart | (is_grouped & np.r_[~found[1:], False]))
        return found

    def by_label(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows that say "total" and are surely sums without adding up, and those that may be."""
        sure, likely = self.only_total & self.lacks & ~self.dated, np.zeros(len(self.total), bool)
        rows = np.flatnonzero((self.total & self.wordy)[1:]) + 1
        own, above = np.nan_to_num(self.values[rows]), np.nan_to_num(self.values[rows - 1])
        is_varied = (np.diff(np.sort(own), axis=1) != 0).sum(axis=1) > 1
        sure[rows] |= (own == above).all(axis=1) & is_varied
        likely[rows] = self.only_total[rows] & (own >= above).all(axis=1) & (own > above).any(1)
        return sure, likely

    def headings(self, sums: Sums) -> np.ndarray:
        """Lone labels that open a summed group, and what hangs under the last sum."""
        lone = ~self.numbered & ~self.dated & (self.filled == 1) & self.looks.possible
        found, totals = np.zeros(len(lone), bool), np.flatnonzero(sums.sure)
        if totals.size:
            under = _holds(self.label[int(totals[-1]) + 1 :], _STATISTIC)
            found[totals[-1] + 1 :] = np.logical_and.accumulate(under)
        if not lone.any() or not totals.size or not (self.numbered & self.has_code).any():
            return found
        after = np.maximum.accumulate(np.where(self.numbered, np.arange(len(lone)), -1)) + 1
        groups = [
            (after[end - 1] if end > 0 else 0, row)
            for row in totals.tolist()
            if 0 <= (end := sums.other_end[row]) < row
        ]
        opened = [(int(first), row) for first, row in groups if lone[first]]
        for first, row in opened:
            is_named = self.label[first] in (self.label[row] or "").rsplit(" ", 1)[0]
            found[first] |= self.wordy[first] or (is_named and self.numbered[first + 1])
        if sums.sure[after[-1] - 1]:
            found[after[-1] :] = (lone & self.wordy)[after[-1] :]
        return found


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
            dates = _holds(pl.concat([sample[c] for c in names]), _DATE).reshape(len(names), -1).T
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
        seen = _Rows(shown, self._item, self._numeric)
        notes = seen.notes(np.r_[rows[0] + np.arange(-old, 0), rows], is_last)
        notes |= self._repeated_headers(shown, seen)
        notes[:old] = False
        own = seen.looks._replace(possible=seen.looks.possible & ~notes)
        opens = (
            notes & (seen.wordy | ~seen.has_code) & ~_holds(seen.label, _NOTE) & (seen.filled == 1)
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

    def _repeated_headers(self, cells: pl.DataFrame, seen: _Rows) -> np.ndarray:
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
        found = ~seen.numbered & ~seen.dated & (_share(seen.worded.T) > 0.7) & seen.numbered.any()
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


def _last_totals(seen: _Rows, found: np.ndarray, earlier: np.ndarray, old: int) -> np.ndarray:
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
