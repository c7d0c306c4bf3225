"""What names a row: its item, and its location if there are several."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from ssjax._log import Log, listed, quoted
from ssjax.catalog.reading._matching import candidates
from ssjax.catalog.reading._sample import Sample
from ssjax.catalog.reading.vocabulary import HISTORY, ITEM_TIERS, tier
from ssjax.tables import Table, squashed

_BETWEEN = "\x1f"


def loose(codes: pl.Series) -> pl.Series:
    """Codes without their case, spaces, leading zeros or a spreadsheet's ".0"."""
    codes = codes.str.normalize("NFKC").str.to_uppercase().str.replace_all(r"\s", "")
    return codes.str.replace_all(rf"(^|{_BETWEEN})0+(\w)", "${1}${2}").str.replace_all(
        rf"(\d)\.0($|{_BETWEEN})", "${1}${2}"
    )


def as_matched(codes: pl.Series, match_codes: str | None) -> pl.Series:
    """Codes in the form in which `--match-codes` compares them."""
    return loose(codes) if match_codes == "loose" else codes


def joined_keys(items: pl.Series, locations: pl.Series | None) -> pl.Series:
    return items if locations is None else items + _BETWEEN + locations.fill_null("")


def keys_of(table: Table, columns: Mapping[str, str]) -> pl.Series | None:
    """One text a row, null where it has no item code. None if the table has no codes."""
    if "item" not in columns:
        return None
    locations = table.text(columns["location"]) if "location" in columns else None
    return joined_keys(table.text(columns["item"]), locations)


def named(key: str) -> str:
    return key.replace(_BETWEEN, " at ")


class Duplicates:
    """Finds keys that appear twice, keeping eight bytes a row."""

    def __init__(
        self,
    ) -> None:
        self._hashes, self._examples = list[np.ndarray](), list[str]()

    def add(self, codes: pl.Series | None, log: Log) -> None:
        if codes is None:
            return
        log.count("Rows without an item code", codes.null_count())
        codes = codes.drop_nulls()
        hashes = codes.hash().to_numpy()
        ordered = np.sort(hashes)
        repeated = [ordered[1:][ordered[1:] == ordered[:-1]]]
        if not self._examples and ordered.size:
            for seen in self._hashes:
                repeated.append(
                    seen[ordered[np.searchsorted(ordered, seen) % ordered.size] == seen]
                )
        if (found := np.concatenate(repeated)).size and len(self._examples) < 5:
            self._examples += (
                codes.filter(np.isin(hashes, found)).unique(maintain_order=True)[:5].to_list()
            )
        self._hashes.append(ordered)

    def report(self, log: Log) -> None:
        if self._examples:
            hashes = np.sort(np.concatenate(self._hashes))
            log.warn(
                f"Duplicate item codes, such as {listed(map(named, self._examples[:5]))}, are on "
                f"{(hashes[1:] == hashes[:-1]).sum():,} further rows. Each row is solved by itself."
            )


def _spelling_doubt(one: str, other: str) -> str:
    return (
        f"the codes {quoted(named(one))} and {quoted(named(other))} differ only in case, spaces or "
        "leading zeros: add --match-codes loose if they are the same, or --match-codes exact"
    )


def doubt_spellings(keys: pl.Series, log: Log) -> None:
    alike = loose(keys)
    if (repeated := alike.is_duplicated()).any():
        log.doubt(_spelling_doubt(*keys.filter(alike == alike.filter(repeated)[0]).head(2)))


def stray_spelling(keys: pl.Series, strays: pl.Series) -> str | None:
    """A doubt about the first of another file's unmatched keys that is one of ours, respelt."""
    ours = loose(keys)
    alike = strays.filter(loose(strays).is_in(ours.implode()))[:1]
    if alike.is_empty():
        return None
    return _spelling_doubt(keys.filter(ours == loose(alike)[0])[0], alike[0])


def other_keys(sample: Sample, columns: Mapping[str, str]) -> dict[str, str]:
    """Another file's columns for the item and any location of a catalog with these `columns`."""
    found: dict[str, str] = {}
    for field in (field for field in ("item", "location") if field in columns):
        same = [name for name in sample.names if squashed(name) == squashed(columns[field]) != ""]
        own = f"history_{field}"
        alike = candidates(sample, {own: HISTORY[own]}, sample.names).get(own, [])
        if names := same + sorted(alike, key=lambda name: tier(name, ITEM_TIERS)):
            found[field] = names[0]
    return found
