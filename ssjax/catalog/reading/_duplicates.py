"""Item codes that appear more than once."""

import numpy as np
import polars as pl

from ssjax._log import Log, listed


class Duplicates:
    """Finds item codes that appear twice, keeping eight bytes a row."""

    def __init__(self, log: Log) -> None:
        self._log, self._hashes, self._examples = log, list[np.ndarray](), list[str]()

    def add(self, codes: pl.Series | None) -> None:
        if codes is None:
            return
        self._log.count("Rows without an item code", codes.null_count())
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

    def report(self) -> None:
        if self._examples:
            hashes = np.sort(np.concatenate(self._hashes))
            self._log.warn(
                f"Duplicate item codes, such as {listed(self._examples[:5])}, are on "
                f"{(hashes[1:] == hashes[:-1]).sum():,} further rows. Each row is solved by itself."
            )
