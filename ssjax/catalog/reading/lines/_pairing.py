"""Which columns of a log name the same items and locations as the catalog's."""

import functools
import itertools
from collections.abc import Iterable
from typing import NamedTuple

from ssjax._log import InputError, Log, quoted
from ssjax.catalog.reading._hints import Hints, column_flag
from ssjax.catalog.reading._keys import loose
from ssjax.catalog.reading._matching import candidates
from ssjax.catalog.reading._sample import Sample
from ssjax.catalog.reading.lines._columns import asked, item_candidates, named_like
from ssjax.catalog.reading.vocabulary import CATALOG, ITEM_TIERS, tier, wording
from ssjax.tables import squashed

_MOST_COLUMNS = 40


class Pair(NamedTuple):
    catalog: str | None
    log: str | None


class Pairing:
    """Compares the values of a catalog's columns with those of a log's."""

    def __init__(
        self, catalog: Sample, columns: dict[str, str], lines: Sample, hints: Hints
    ) -> None:
        self._catalog, self._lines, self._hints = catalog, lines, hints
        valued = [name for field, name in columns.items() if field not in ("item", "location")]
        self._free = [name for name in catalog.names if name not in valued][:_MOST_COLUMNS]
        self._named = candidates(catalog, CATALOG, self._free)
        self._codes = functools.cache(lambda sample, name: set(loose(sample.values(name))))

    def _overlap(self, ours: str, theirs: str) -> float:
        one, other = self._codes(self._catalog, ours), self._codes(self._lines, theirs)
        return len(one & other) / max(1, min(len(one), len(other)))

    def _best(self, pairs: Iterable[tuple[str, str]], least: float) -> Pair | None:
        """The first of the pairs that share most values, with a leaning to equal headers."""

        def merit(pair: tuple[str, str]) -> tuple[bool, bool]:
            return self._overlap(*pair) >= 0.5, squashed(pair[0]) == squashed(pair[1])

        sharing = [pair for pair in pairs if self._overlap(*pair) > least]
        return Pair(*max(sharing, key=merit)) if sharing else None

    def _telling(self, ours: list[str], theirs: list[str]) -> list[tuple[str, str]]:
        """The pairs whose overlap means something. Any two columns of small numbers overlap."""
        return [
            (one, other)
            for one, other in itertools.product(ours, theirs)
            if squashed(one) == squashed(other) or not self._lines.is_numeric(other)
        ]

    def _asked(self, field: str) -> Pair:
        """The columns that --column names. A header that only one file has is that file's."""
        header, own = (
            self._hints.columns.get(field),
            asked(self._lines, self._hints, f"history_{field}"),
        )
        if not header:
            return Pair(None, own)
        same = next(
            (name for name in self._lines.names if squashed(name) == squashed(header)), None
        )
        ours = (
            self._catalog.table.find(header) if same else asked(self._catalog, self._hints, field)
        )
        return Pair(ours, own or same)

    def items(self, date: str) -> Pair:
        given = self._asked("item")
        ours = [given.catalog] if given.catalog else self._named.get("item", [])
        ours = sorted(ours, key=lambda name: tier(name, ITEM_TIERS))
        theirs = [given.log] if given.log else item_candidates(self._lines, date)
        others = [name for name in self._lines.names[:_MOST_COLUMNS] if name != date]
        unnamed = [] if given.catalog else self._telling(self._free, theirs)
        unnamed += [] if given.log else self._telling(ours, others)
        found = self._best(itertools.product(ours, theirs), 0) or self._best(unnamed, 0.5)
        if found or (ours and theirs):
            return found or Pair(ours[0], theirs[0])
        field, sample = ("history_item", self._lines) if ours else ("item", self._catalog)
        raise InputError(
            f"no column for {field}: add --column {field}=HEADER. {sample.table.headers()}"
        )

    def locations(self, items: Pair, taken: list[str], log: Log) -> Pair:
        """Both columns if the files share locations, or only the log's if it is asked for."""
        catalog, lines, given = self._catalog, self._lines, self._asked("location")
        assert items.catalog and items.log
        if "" in map(self._hints.columns.get, ("location", "history_location")) or all(given):
            return given if all(given) else Pair(None, None)
        free = [name for name in self._free if name != items.catalog]
        others = [name for name in lines.names[:_MOST_COLUMNS] if name not in taken]
        ours = [given.catalog] if given.catalog else self._named.get("location", [])
        theirs = [given.log] if given.log else named_like(lines, "history_location")
        count = catalog.distinct(items.catalog)
        splitting = [
            n for n in free if count < catalog.distinct(items.catalog, n) == catalog.height
        ]
        free, others = (free, ours)[bool(given.catalog)], (others, theirs)[bool(given.log)]
        splitting = [name for name in splitting if name in free]
        found = (
            self._best(itertools.product(sorted(ours, key=lambda n: n not in splitting), theirs), 0)
            or self._best(itertools.product(splitting, theirs), 0.4)
            or self._best(
                self._telling(ours + splitting, others) + self._telling(free, theirs), 0.4
            )
        )
        if found:
            return found
        if given.log:
            return Pair(None, given.log)
        for one, other in self._telling(free, others):
            is_plain = not (lines.is_numeric(other) and wording.is_price(other))
            is_plain &= not (wording.is_not_a_place(other) or wording.is_description(other))
            splits = lines.distinct(items.log, other) >= 1.5 * lines.distinct(items.log)
            if is_plain and splits and self._overlap(one, other) >= 0.5:
                log.doubt(
                    f"column {quoted(one)} may be a location, as the history's {quoted(other)} has "
                    f"its values and others: add {column_flag('location', one)} "
                    f"{column_flag('history_location', other)} if so, or {column_flag('location')}"
                )
        return Pair(None, None)
