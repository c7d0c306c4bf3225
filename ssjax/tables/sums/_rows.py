"""How rows look, apart from what they add up to: like items, totals, headings or notes."""

import numpy as np
import polars as pl

from ssjax.tables._numbers import lenient_cells
from ssjax.tables.sums._runs import Looks, Sums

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
DATE = (
    r"^(?:\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{1,4}\.?|(?:19|20)\d\d(?:[-/ ]?[WQM]\d\d?|[-/]\d\d?)"
    r"|\d\d?/(?:19|20)\d\d|(?:19|20)\d\d[01]\d[0-3]\d|\d{4}年.*"
    r"|\d\d?\.?[-/ ](?:de )?\pL{3,10}\.?[-/ ](?:de )?\d{2,4}|\pL{3,10}\.? (?:\d\d?, )?20\d\d)"
    r"(?:[ T]\d\d?:\d\d.*)?$"
)
NOTE = (
    r"(?i)^(?:page|seite|p[aá]gina|sida|strona) \d+(?:\s*(?:/|\pL+)\s*\d+)?$|^\pL[\pL .]*:(?:\s|$)"
    r"|\pL.*\s\d{1,4}[-/.]\d\d?[-/.]\d{2,4}\b|^[*=_-]{3}|^[*©#] |^end of (?:report|list|data|file)"
    r"|^(?:printed|generated|exported|created|prepared) (?:on|by|at|from)\b"
    r"|^\(?\d+ (?:rows|records)"
)
_STATISTIC = r"(?i)^(?:average|avg|mean|min|max|count|mittelwert|durchschnitt|moyenne|promedio)\W*$"


def holds(text: pl.Series, pattern: str) -> np.ndarray:
    return text.str.contains(pattern).fill_null(False).to_numpy()


def share(mask: np.ndarray) -> np.ndarray:
    return mask.sum(axis=0) / max(len(mask), 1)


class Rows:
    """The numbers and the look of some rows of text."""

    def __init__(self, cells: pl.DataFrame, item: str | None, numeric: list[str]) -> None:
        count = cells.height
        nothing = pl.Series("text", [None], pl.String).new_from_index(0, count)
        found = lenient_cells([cells.get_column(c, default=nothing) for c in numeric] or [nothing])
        self.values, self.worded = found.values, found.unreadable
        self.numbered = np.isfinite(found.values).any(axis=1) | found.dashed.any(axis=1)
        others = [c for c in cells.columns if c not in numeric and c != item][:12]
        texts = [cells[c].str.strip_chars().replace("", None) for c in [item or "", *others] if c]
        dates = [holds(text, DATE) for text in texts]
        is_date = [
            bool(share(date) >= 0.4) and t.name != item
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
        width, shares = found.values.shape[1], share(filled[full])
        usual = shares >= np.where(np.arange(len(shares)) < width, 0.45, 0.3)
        if len(np.unique(np.packbits(filled[full][:200, :width], axis=1), axis=0)) > 4:
            usual[:width] = False
        self.lacks = (~filled & usual).any(axis=1)
        self.wordy = self.has_code & (~holds(code, r"\d") | holds(code, r"\s\pL{3}|\pL{3}\.?\s|:$"))
        self.are_codes = share(~self.wordy[full & self.has_code]) >= 0.45
        self.wordy &= self.are_codes
        self.only_total = holds(self.label, _ONLY_TOTAL)
        self.total = holds(self.label, _TOTAL) & ~self.dated
        for text in texts:
            self.total |= holds(text, _ONLY_TOTAL)
            self.total |= holds(text, _TOTAL) & ~self.dated & (self.lacks | any(is_date))
        # An empty code beside other labels may only continue the group above.
        named = (~filled & usual)[:, width:].sum(axis=1) > 1
        named |= (usual[width:].sum() == 1) | (~filled & usual)[:, :width].any(axis=1)
        for text in labels[1:]:
            named |= (text.is_unique() & text.is_not_null()).to_numpy()
        uncoded = ~self.has_code & named & (share(self.has_code[full]) >= 0.3)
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
        noted = holds(self.label, NOTE)
        if not items.any():
            return empty & self.lacks & (self.only_total | noted)
        noted = noted & (share(noted[items & (self.filled >= np.median(self.filled))]) < 0.1)
        found = empty & (noted | ~self.has_code | self.only_total)
        found[1:] |= self.only_total[:-1] & holds(self.label, _STATISTIC)[1:]
        if is_last:  # such as "Records:" and their number
            found |= noted & ~self.dated & (self.filled <= 2) & (self.lacks | self.wordy)
        if self.are_codes and share(self.wordy[items & ~self.looks.telling]) < 0.1:
            lone = empty & self.wordy & ~self.worded.any(axis=1) & (self.filled <= 2)
            last = np.flatnonzero(self.numbered)[-1]
            apart = np.logical_or.accumulate(
                (np.arange(len(rows)) > last) & (np.diff(rows, prepend=rows[0]) > 1)
            )
            sentence = holds(self.label, r"\pL{2}\S*\s+\S*\pL{2}") & (self.filled == 1)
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
            under = holds(self.label[int(totals[-1]) + 1 :], _STATISTIC)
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
