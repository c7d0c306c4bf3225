"""Weighs whether a row of numbers is the sum of a run of its neighbours, or so only by chance.

Evidence is counted in bits: 20 bits is a match that one ordinary row in a million would have.
Each round finds the innermost sums and takes them out, which leaves the next level beside its rows.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

_SURE = 20  # bits, on top of those for the number of rows tried
_SURE_OF_ALL = 14  # for a row at one end that sums all the others, as only two rows are tried
_SURE_IF_UNLIKE = 10
_LIKELY = 5
_DEEPEST = 40
_CELLS_AT_ONCE = 1 << 20


class Looks(NamedTuple):
    """What shows of each row, apart from its numbers."""

    possible: np.ndarray  # may be a sum at all
    unlike: np.ndarray  # differs from most rows
    telling: np.ndarray  # says "total", or lacks the code or date that an item has
    kinds: np.ndarray  # (rows, ways): in each way, rows that look alike share a number above 0
    sizes: np.ndarray  # how many rows of the file it stands for

    @classmethod
    def plain(cls, count: int) -> "Looks":
        no = np.zeros(count, bool)
        return cls(~no, no, no, np.zeros((count, 0), np.uint64), np.ones(count))


def steps(values: np.ndarray) -> np.ndarray:
    """The last decimal place that each value shows."""
    step = np.full(values.shape, 1e-6)
    for places in range(5, -1, -1):
        step[~(abs(values.round(places) - values) > 1e-9)] = 10.0**-places
    return step


def _running(values: np.ndarray) -> np.ndarray:
    sums = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=sums[1:])
    return sums


class _Runs:
    """Compares rows with the runs that end just above them."""

    def __init__(self, values: np.ndarray, sizes: np.ndarray) -> None:
        self.blank = np.isnan(values)
        self.values = np.where(self.blank, 0.0, values)
        self.sample = self.values[:: 1 + len(values) // 500]
        self.step = steps(self.sample).min(axis=0)
        self.sums = _running(self.values)
        self.terms = _running((self.values != 0) * sizes[:, None])
        self.is_live = self.values.any(axis=1)
        self.live = _running(self.is_live * sizes)
        self.noise = 1e-9 + 1e-14 * abs(self.values).sum(axis=0)
        # A sum may leave a price empty, but where empty means zero it must agree.
        self.optional = (self.sample != 0).mean(axis=0) > 0.4
        # A few columns, and blocks of them for sparse rows, stand for all in the search.
        width = values.shape[1]
        self.keys, self.key_steps = self.values, self.step
        if width > 10:
            own, edges = np.linspace(0, width - 1, 5, dtype=int), np.arange(5) * width // 5
            self.keys = np.hstack([self.values[:, own], np.add.reduceat(self.values, edges, 1)])
            self.key_steps = np.r_[self.step[own], np.maximum.reduceat(self.step, edges)]
        self.key_sums = _running(self.keys)

    def starts(self, rows: np.ndarray) -> list[np.ndarray]:
        """For each key, where a run would have to start to add up to each row."""
        found = []
        for key, sums in zip(self.keys.T, self.key_sums.T, strict=True):
            order = np.argsort(sums, kind="stable")
            middles = (sums[order[1:]] + sums[order[:-1]]) / 2
            found.append(order[np.searchsorted(middles, sums[rows] - key[rows] + 1e-7)])
        return found

    def promising(self, rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
        keys = self.keys[rows]
        gap = abs(self.key_sums[rows] - self.key_sums[starts] - keys)
        room = np.minimum(0.03 * abs(keys), self.key_steps * 4 * np.sqrt(rows - starts)[:, None])
        close = gap <= room + 1e-6
        return (close & (keys != 0)).sum(axis=1) >= np.where(close.all(axis=1), 1, 2)

    def compare(self, rows: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, ...]:
        """Columns that match exactly, or as rounded, that may be some average, and that differ."""
        own, blank = self.values[rows], self.blank[rows]
        sums, terms = self.sums[rows] - self.sums[starts], self.terms[rows] - self.terms[starts]
        live = (self.live[rows] - self.live[starts])[:, None]
        gap, step = abs(own - sums), self.step
        exact = gap <= self.noise + 1e-9 * abs(own)
        room = step * np.minimum(terms / 2, 1.2 * np.sqrt(terms))
        room += np.where((step < 1) & (own % 1 == 0) & (abs(own) > 50), 0.5, step / 2)
        near = ~exact & (gap <= room) & (live > 1) & (abs(own) >= room * np.where(step < 1, 3, 12))
        mean = (abs(own - sums / np.maximum(terms, 1)) <= step) & (terms == live) & (own != 0)
        other = ~(exact | near | (blank & self.optional) | (mean & (live > 1)))
        between = other & (terms > 0.7 * live) & (live > 1) & (abs(own) < abs(sums))
        return exact & (own != 0), near, between, other & ~between

    def fit(self, rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """A score that is above 0 where a row agrees with its run well enough to be weighed."""
        scores, most = [np.zeros(0)], 1 + _CELLS_AT_ONCE // self.values.shape[1]
        for first in range(0, len(rows), most):
            row, start = rows[first : first + most], starts[first : first + most]
            exact, near, between, wrong = (x.sum(axis=1) for x in self.compare(row, start))
            score = exact + 0.9 * near - 0.3 * between - 1.4 * wrong
            is_copy = self.live[row] - self.live[start] == 1
            scores.append(np.where(is_copy & (wrong > 0), 0, score))
        return np.concatenate(scores)

    def weigh(self, row: int, start: int) -> tuple[float, int]:
        """The bits of a match, and how many independent columns they come from."""
        exact, near, between, wrong = (x[0] for x in self.compare(np.r_[row], np.r_[start]))
        hit = exact | near
        if self.live[row] - self.live[start] < 2 or not hit.any():
            return 0.0, 0
        shown = max(start, row - 200)
        rest = self.sums[shown] - self.sums[start]
        parts, own = np.vstack([rest, self.values[shown:row]])[:, hit], self.values[row, hit]
        units = np.rint(parts / self.step[hit]).clip(-1e18, 1e18).astype(np.int64)
        grain = np.gcd.reduce(units).clip(1) * self.step[hit]  # 100 + 200 is no more than 1 + 2
        blur = 1 + math.sqrt(2 * (self.live[row] - self.live[start])) if near.any() else 1
        bits = 1 + 0.6 * np.log2((abs(own) / grain).clip(1)) - math.log2(blur)
        repeats = (self.sample[:, hit] == own).sum(axis=0)
        bits = np.where(
            repeats > 2, np.minimum(bits, -np.log2(repeats.clip(1) / len(self.sample))), bits
        )
        # Rows that are constant, or follow one pattern, match in every column if they do in one.
        shares = parts / np.where(parts.sum(axis=0) == 0, 1, parts.sum(axis=0))
        spread = np.linalg.norm(shares - shares.mean(axis=1, keepdims=True), axis=0) * abs(own)
        usual = np.sqrt(abs(own) * grain)
        spread = np.maximum(spread, usual * np.median(spread / usual)) / grain
        further = np.minimum(bits, np.log2(((5 * spread - 1.5) / blur).clip(1))).clip(0)
        further[bits.argmax()] = bits.max()
        order = np.argsort(-further)
        patterns = (np.cos(np.arange(len(shares))) @ shares).round(11)[order]
        counted = further[order[np.unique(patterns, return_index=True)[1]]]
        size = math.log2(max(1, np.median(1 / abs(shares).max(axis=0).clip(1e-9))))
        misses = int(between.sum() + wrong.sum())
        choice = math.log2(math.comb(int(hit.sum()) + misses, misses)) + misses + wrong.sum()
        return float(counted.sum() + size - choice), int((counted > 0).sum())


def _after_last(marks: np.ndarray) -> np.ndarray:
    """For each row, the row after the last marked one above it."""
    return np.maximum.accumulate(np.r_[0, np.where(marks, np.arange(len(marks)) + 1, 0)[:-1]])


def _after_same(kind: np.ndarray) -> np.ndarray:
    order, starts = np.argsort(kind, kind="stable"), np.zeros(len(kind), int)
    starts[order[1:]] = np.where(kind[order[1:]] == kind[order[:-1]], order[:-1] + 1, 0)
    return starts


class _Round:
    """One search for sums under their rows. `edges` marks the rows that open a known group."""

    def __init__(self, values: np.ndarray, looks: Looks, edges: np.ndarray, ends: bool) -> None:
        self.runs = runs = _Runs(values, looks.sizes)
        self.looks, self.edges, self.ends = looks, edges, ends
        count = len(values)
        self.weigh = functools.cache(lambda row: runs.weigh(row, int(self.start[row])))
        self.start, self.score = np.zeros(count, int), np.zeros(count)
        self.anchored, self.idle = np.zeros(count, bool), np.zeros(count, bool)
        anchors = [
            _after_last(looks.telling),
            _after_last(looks.unlike),
            _after_last(np.r_[edges[1:], False]),
            *map(_after_same, looks.kinds.T),
            np.zeros(count, int),
        ]
        rows = np.flatnonzero(looks.possible & runs.is_live)
        tried: list[np.ndarray] = []
        for way, starts in enumerate([*(a[rows] for a in anchors), *runs.starts(rows)]):
            is_anchor = way < len(anchors)
            new = runs.live[rows] - runs.live[starts] >= (1 if is_anchor else 2)
            for earlier in tried:
                new &= starts != earlier
            tried.append(starts)
            row, start = rows[new], starts[new]
            worth = looks.unlike[row] | runs.promising(row, start) | (runs.keys.shape[1] < 5)
            row, start = row[worth], start[worth]
            better = (score := runs.fit(row, start)) > self.score[row]
            row, start = row[better], start[better]
            self.start[row], self.score[row] = start, score[better]
            self.anchored[row] = is_anchor | np.isin(runs.live[start], runs.live[:-1][edges])
        rows = np.flatnonzero(looks.possible & ~runs.is_live)
        for starts in (anchor[rows] for anchor in anchors[:3]):  # a group may come to nothing
            idle = (abs(runs.sums[rows] - runs.sums[starts]) <= runs.noise).all(axis=1)
            idle &= starts < rows
            self.start[rows[idle]], self.idle[rows[idle]] = starts[idle], True

    def by_kind(self, known: set[int]) -> np.ndarray:
        """Rows of a look whose rows mostly sum what lies between them. `known` gains such looks."""
        looks, fits = self.looks, self.anchored & (self.score > 0)
        found = np.zeros(len(fits), bool)
        for kind in looks.kinds.T:
            # An outer sum comes straight after an inner one, and cannot match until that is gone.
            waiting = np.r_[False, looks.unlike[1:] & looks.unlike[:-1]] & ~fits
            waiting &= looks.telling | (np.arange(len(fits)) > len(fits) - 3) | np.roll(fits, 1)
            names, index = np.unique(kind, return_inverse=True)
            hits = np.bincount(index, fits)
            tries = np.bincount(index, self.runs.is_live & ~waiting)
            for place in np.flatnonzero((hits >= 2) & (hits >= 0.6 * tries) & (names > 0)):
                rows = np.flatnonzero(fits & (index == place))[:40]
                rows = rows[np.unique(self.runs.values[rows], axis=0, return_index=True)[1]]
                bits, columns = np.array([self.weigh(row) for row in rows]).T
                is_clear = looks.telling[rows].all() and hits[place] >= 0.8 * tries[place]
                needed = _SURE if looks.unlike[rows].all() else _SURE + math.log2(len(fits))
                if is_clear or (bits.sum() >= needed and (columns.max() > 1 or len(rows) > 2)):
                    known.add(int(names[place]))
            found |= np.isin(kind, np.array(list(known), np.uint64))
        return found & (fits | self.idle)

    def by_numbers(self, is_first: bool) -> tuple[np.ndarray, np.ndarray]:
        """The rows that are surely sums, and those that are likely to be."""
        looks, runs, count = self.looks, self.runs, len(self.score)
        sure, likely = np.zeros(count, bool), np.zeros(count, bool)
        rows = np.flatnonzero(self.score > 0)
        most = np.where(runs.values[rows] != 0, 1, 0) + 0.6 * np.log2(
            (abs(runs.values[rows]) / runs.step).clip(1)
        )
        anywhere = _SURE + math.log2(count)
        closing = np.r_[self.edges[1:], True] | self.edges
        hopeful = (self.score[rows] > 1) & (most.sum(axis=1) >= anywhere - 5)
        rare, groups = math.log2(1 + looks.unlike.sum()), np.cumsum(self.edges)
        for row in rows[hopeful | looks.unlike[rows] | closing[rows]].tolist():
            bits, columns = self.weigh(row)
            start, needed = self.start[row], anywhere
            if self.ends and not runs.live[start] and runs.live[row + 1] == runs.live[-1]:
                needed = _SURE_IF_UNLIKE if looks.unlike[row] else _SURE_OF_ALL
                sure[row] = looks.telling[row] and self.score[row] >= 0.9
                likely[row] = looks.unlike[row] and self.score[row] >= 4 and runs.live[row] > 1
            elif self.anchored[row] and looks.unlike[row]:
                needed = _SURE_IF_UNLIKE + rare + (0 if looks.telling[row] else 4)
            elif self.anchored[row] and self.edges[row] and groups[row - 1] > groups[start]:
                needed = _SURE_IF_UNLIKE + math.log2(groups[-1])  # a sum of sums
            elif looks.telling[row] or (self.anchored[row] and groups[-1]):
                needed = min(anywhere, _SURE_OF_ALL + rare + math.log2(1 + groups[-1]))
            if looks.telling[row] and self.anchored[row]:
                needed = min(needed, _LIKELY + rare)
            sure[row] |= bits >= needed and (columns > 1 or looks.telling[row])
            likely[row] |= looks.unlike[row] and bits >= (_LIKELY if self.anchored[row] else 12)
        for chain in self._chains(rows[self.score[rows] > 1]):
            weights = [self.weigh(row) for row in chain[:200]]
            strong = {bits for bits, columns in weights if bits >= _LIKELY and columns > 1}
            if sum(strong) - 3 * len(weights) >= anywhere:
                # No link confirms the last, which must end the table or keep the rhythm.
                lengths = chain - self.start[chain]
                is_closed = chain[-1] >= count - 4 or (lengths == lengths[0]).all()
                sure[chain if is_closed else chain[:-1]] = True
        # A part that goes into two products sells as much as both, but amid rows like itself.
        alone = sure & ~looks.unlike & ~self.anchored
        if is_first and looks.kinds.size and sure.sum() == 1 and alone.any():
            return sure & ~alone, likely | alone
        return sure, likely

    def _chains(self, rows: np.ndarray) -> list[np.ndarray]:
        """Matches that follow one another, each with a run that starts after the last."""
        live = self.runs.live
        rows = rows[live[rows] - live[self.start[rows]] > 1]
        breaks = np.flatnonzero(live[self.start[rows[1:]]] != live[rows[:-1] + 1]) + 1
        edges = np.r_[0, breaks, len(rows)]
        return [rows[edges[i] : edges[i + 1]] for i in np.flatnonzero(np.diff(edges) > 1)]


class Sums(NamedTuple):
    sure: np.ndarray
    likely: np.ndarray
    other_end: np.ndarray  # of each sure sum's run


def _lone_groups(values: np.ndarray, sums: Sums, possible: np.ndarray) -> np.ndarray:
    """Copies that fill the space between other groups, and so are the sums of groups of one."""
    rows = np.flatnonzero(sums.sure)
    ends = np.sort([rows, sums.other_end[rows]], axis=0)
    size = len(values) + 1
    inside = np.cumsum(np.bincount(ends[0], None, size) - np.bincount(ends[1] + 1, None, size)) > 0
    found, under = np.zeros(len(values), bool), int(np.sign(rows - sums.other_end[rows]).sum() > 0)
    for first, end in np.flatnonzero(np.diff(np.r_[True, inside[:-1], True])).reshape(-1, 2):
        block = np.nan_to_num(values[first:end])
        if len(block) % 2 and len(block) > 1:  # an outer sum may wait at one end
            sizes = abs(block).sum(axis=1)
            if sizes[-1] > 2.01 * sizes[-2]:
                block, end = block[:-1], end - 1
            elif sizes[0] > 2.01 * sizes[1]:
                block, first = block[1:], first + 1
        if np.array_equal(block[::2], block[1::2]) and all(len({*row} - {0}) > 1 for row in block):
            found[first + under : end : 2] = True
    return found & possible


def find_sums(values: np.ndarray, looks: Looks, known: set[int], is_last: bool = True) -> Sums:
    """The rows of `values` that are sums of the rows above or below them, at any depth."""
    count = len(values)
    values = np.where(abs(values) < 1e18, values, np.nan)
    sums = Sums(np.zeros(count, bool), np.zeros(count, bool), np.arange(count))
    quiet, direction = 0, 1
    for _ in range(_DEEPEST):
        if not quiet and sums.sure.sum() > 1 and looks.kinds.size:
            sums.sure[_lone_groups(values, sums, looks.possible)] = True
        rows = np.flatnonzero(~sums.sure)[::direction]
        if quiet == 2 or len(rows) < 2 or not values.size:
            break
        own = Looks(*(array[rows] for array in looks))
        edges = np.r_[False, (abs(np.diff(rows)) > 1) | (~own.possible & own.telling)[:-1]]
        search = _Round(values[rows], own, edges, is_last)
        found = search.by_kind(known)
        if not found.any():
            found, likely = search.by_numbers(is_first=not sums.sure.any())
            sums.likely[rows[likely]] = True
        sums.sure[rows[found]], sums.other_end[rows[found]] = True, rows[search.start[found]]
        quiet, direction = (0, direction) if found.any() else (quiet + 1, -direction)
    return sums._replace(likely=sums.likely & ~sums.sure)


def summed_columns(values: np.ndarray, unlike: np.ndarray | None = None) -> np.ndarray:
    """Which columns of (rows, columns) values are sums of a run of their neighbours.

    Less evidence is asked of those whose header is `unlike` most of the others.
    """
    rows = np.flatnonzero((abs(values) > 0).any(axis=1))
    rows, looks = rows[:: 1 + len(rows) // 1000], Looks.plain(values.shape[1])
    if unlike is not None:
        looks = looks._replace(unlike=unlike, telling=unlike)
    return find_sums(values[rows].T.astype(float), looks, set()).sure
