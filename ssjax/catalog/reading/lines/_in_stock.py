"""A file of in-stock flags. Sales say nothing of demand in a period when an item was out."""

import re
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from ssjax._log import InputError, Log, listed, quoted
from ssjax.catalog.reading._calendar import days_around, grain, periods_of
from ssjax.catalog.reading._hints import Hints
from ssjax.catalog.reading._keys import as_matched, keys_of, named, stray_spelling
from ssjax.catalog.reading._quantities import TRUTH
from ssjax.catalog.reading._sample import Sample
from ssjax.catalog.reading.lines._columns import date_columns, date_labels, key_columns
from ssjax.catalog.reading.lines._gathering import coded
from ssjax.catalog.reading.vocabulary import plain
from ssjax.tables import DAYS, TIME_OF_DAY, Table, as_numbers, dated_run, read_dates

_OUT = r"\b(out of stock|stock ?outs?|stocked out|oos|sold out|unavailable)\b"
_IN = r"\b(in ?stock|availab\w+|on ?hand|stock)\b"
_WORDS = TRUTH | {"in": True, "in stock": True, "out": False, "out of stock": False, "oos": False}


def _is_out(table: Table, name: str, says_out: bool) -> np.ndarray:
    """An empty cell is in stock. A number is stock on hand, or under "stockout" a count."""
    column = coded(table.text(name).str.to_lowercase())
    words, numbers = column.labels.to_list(), as_numbers(column.labels)
    if strange := [
        w for w, n in zip(words, numbers, strict=True) if w not in _WORDS and np.isnan(n)
    ]:
        raise InputError(f"--in-stock: column {quoted(name)} has {listed(strange)}, not yes or no")
    out = [
        not _WORDS[word]
        if word in _WORDS.keys() - TRUTH.keys()
        else _WORDS.get(word, number > 0) == says_out
        for word, number in zip(words, numbers, strict=True)
    ]
    return column.each(out, False)


def _flag_column(sample: Sample, taken: list[str]) -> str:
    others = [name for name in sample.names if name not in taken]
    for pattern in (_OUT, _IN):
        if found := [name for name in others if re.search(pattern, plain(name))]:
            return found[0]
    raise InputError(
        "--in-stock needs a column a period, or one named 'in stock' or 'out of stock' beside the "
        f"dates. {sample.table.headers()}"
    )


class Stockouts(NamedTuple):
    outs: pl.DataFrame  # the key and place of each period to leave out
    keys: pl.Series  # all that the file has
    by_location: bool
    match_codes: str | None

    @classmethod
    def of(
        cls,
        tables: list[Table],
        columns: dict[str, str],
        periods: np.ndarray | list[str],
        period: str | None,
        hints: Hints,
        match_codes: str | None,
        log: Log,
    ) -> Self:
        """`periods` are the numbers of the history's periods, or its headers if it has no dates."""
        sample = Sample(tables[0])
        keyed = key_columns(sample, columns, "--in-stock")
        run = (
            [n for n in periods if n in sample.names]
            if isinstance(periods, list)
            else dated_run(sample.names)
        )
        if isinstance(periods, list) and not run:
            raise InputError("--in-stock needs the history's own headers, as those have no dates")
        date = [] if run else date_columns(sample, hints._replace(columns={}), log)
        flag = "" if run else _flag_column(sample, [*keyed.values(), *date])

        outs, every, labels = [], [], set(run)
        for table in tables:
            keys = keys_of(table, keyed)
            assert keys is not None
            every.append(keys := as_matched(keys, match_codes))
            for name in run or [flag]:
                out = _is_out(table, name, bool(re.search(_OUT, plain(name))))
                when = name if run else date_labels(table, date).str.replace(TIME_OF_DAY, "")
                labels.update([] if isinstance(when, str) else when.drop_nulls().unique())
                outs.append(keys.to_frame("key").with_columns(label=pl.lit(when)).filter(out))
        if isinstance(periods, list):
            places = [(name, periods.index(name)) for name in run]
        else:
            assert period
            places = _places(sorted(labels), (date or run)[-1], periods, period, hints, log)
        known = pl.DataFrame(places, {"label": pl.String, "place": pl.Int64}, orient="row")
        found = pl.concat(outs).join(known, on="label").select("key", "place").unique()
        return cls(
            found, pl.concat(every).unique(maintain_order=True), "location" in keyed, match_codes
        )

    def mask(self, table: Table, columns: dict[str, str], periods: int, log: Log) -> np.ndarray:
        """For each row and period, whether the item was out of stock."""
        keys = keys_of(table, columns if self.by_location else {"item": columns["item"]})
        assert keys is not None
        keys = as_matched(keys, self.match_codes)
        unknown = ~keys.is_in(self.keys.implode()).fill_null(False)
        if table.is_whole and keys.len() and unknown.all():
            codes = listed(map(named, self.keys.drop_nulls()), 3)
            raise InputError(
                f"--in-stock: none of its codes ({codes}) is among the catalog's. If they differ "
                "only in case, spaces or leading zeros, add --match-codes loose"
            )
        if table.is_whole:
            strays = self.outs["key"].filter(~self.outs["key"].is_in(keys.implode())).drop_nulls()
            if not self.match_codes and (doubt := stray_spelling(keys, strays)):
                log.doubt(doubt)
            log.count("Stockouts of items that are not being solved", strays.len())
        cells = keys.to_frame("key").with_row_index("row").join(self.outs, on="key")
        out = np.zeros((keys.len(), periods), bool)
        out[cells["row"].to_numpy(), cells["place"].to_numpy()] = True
        log.count("Periods out of stock, taken as unobserved", out.sum())
        log.count(
            "Items that --in-stock does not name, taken as always in stock", int(unknown.sum())
        )
        return out


def _places(
    labels: list[str], name: str, numbers: np.ndarray, period: str, hints: Hints, log: Log
) -> list[tuple[str, int]]:
    """Each label with the place of every period of the history that it touches."""
    found = read_dates(labels, hints.dates, log, column=name, regular=True, unit=period)
    dates = {label: date for label, date in zip(labels, found, strict=True) if date}
    if unread := [label for label in labels if label not in dates]:
        raise InputError(f"--in-stock: {listed(unread)} is not a date")
    spacing = grain(np.unique([date.day.toordinal() for date in dates.values()]))
    place_of = {number: place for place, number in enumerate(numbers.tolist())}
    places = []
    for label, date in dates.items():
        day, unit = date.day.toordinal(), max(date.unit, spacing, key=DAYS.__getitem__)
        days = days_around(day, unit) if DAYS[unit] > DAYS[period] else [day]
        places += [
            (label, place_of[n]) for n in set(periods_of(days, period).tolist()) if n in place_of
        ]
    return places
