"""Catalogs that come in partitions, solved one by one here or on a Dask cluster.

Each input file gives one output file of the same name, written whole or not at all. Running a
task twice, as a cluster does after losing a worker, therefore loses and repeats no row.
"""

import copy
import dataclasses
import functools
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import polars as pl

from ssjax._columns import POLICY
from ssjax._log import InputError, Log
from ssjax.catalog._cluster import mapper
from ssjax.catalog._forecasting import Models, learnt_ahead
from ssjax.catalog._parts import items_of
from ssjax.catalog._results import Answer
from ssjax.catalog._settings import Fit, Goals, Settings
from ssjax.catalog._solving import solve_items
from ssjax.catalog.reading import CURRENT, CatalogReader, Tables, is_span, keys_of, open_catalog
from ssjax.tables import (
    Table,
    frame_table,
    is_path,
    parquet_files,
    partition_keys,
    partition_tables,
    replacing,
    required_files,
    write_parquet,
)

_ROWS_TO_LEARN_FROM = 200_000


def _some(partitions: list[Tables]) -> Iterator[Table]:
    """Partitions from all over the catalog, until they have rows enough to learn from."""
    rows = 0
    for place in np.random.default_rng(0).permutation(len(partitions)).tolist():
        for table in partitions[place]():
            yield table
            if (rows := rows + table.frame.height) >= _ROWS_TO_LEARN_FROM:
                return


class _Task(NamedTuple):
    """All that a worker needs, so that every partition is read and solved in the same way."""

    reader: CatalogReader
    fit: Fit
    models: Models
    goals: Goals

    @classmethod
    def of(cls, partitions: list[Tables], settings: Settings, log: Log) -> Self:
        def tables() -> Iterator[Table]:
            return (table for partition in partitions for table in partition())

        if settings.goals.is_joint:
            raise InputError(
                "a limit on the whole catalog needs it in one piece, not in partitions"
            )
        past = settings.past
        files = {"source": past.source, "in_stock": past.in_stock}
        paths = {
            name: os.path.abspath(p) for name, p in files.items() if is_path(p) and not is_span(p)
        }
        with log.reading():
            reader, _ = open_catalog(tables, settings.hints, past._replace(**paths), log)
            if "supplier_order_cost" in {*reader.reading.columns, *settings.hints.values}:
                raise InputError("shared orders need the catalog in one piece, not in partitions")
            if reader.is_log:
                raise InputError(
                    "an item's lines may lie in any partition, so a log is solved in one piece: "
                    "write the result to one file"
                )
        models = {} if log.doubts else learnt_ahead(reader, _some(partitions), settings.fit)
        return cls(reader.for_worker(Log()), settings.fit, models, settings.goals)

    def _reader(self, tables: Tables, log: Log) -> CatalogReader:
        """The catalog's reader, or one for a file with other headers but the same fields."""
        usual = self.reader
        if usual.suits(next(tables())):
            return usual.for_worker(log)
        with log.reading():
            own, _ = open_catalog(tables, usual.hints, usual.past, log)
        odd = usual.reading.groups.keys() ^ own.reading.groups.keys()
        if lacking := sorted(odd - usual.hints.values.keys() - CURRENT.keys()):
            raise InputError(f"only some of the folder's files have a column for {lacking[0]}")
        return own

    def answers(self, tables: Tables, log: Log) -> Iterator[Answer]:
        log.doubts += self.reader.reading.doubts
        for items in items_of(
            self._reader(tables, log), tables(), self.fit, lambda: self.models, log
        ):
            answer = solve_items(items, self.goals, log)
            answer.added = answer.added.drop(
                "saving_rank", strict=False
            )  # it needs every partition
            yield answer


def _part(frame: Any) -> Table:
    return dataclasses.replace(frame_table(frame), is_whole=False)


def _solve_frame(frame: Any, task: _Task, log: Log | None = None) -> Any:
    (answer,) = task.answers(lambda: iter([_part(frame)]), log or Log())
    kinds = dict.fromkeys(POLICY, "Int64") | dict.fromkeys(
        (cells.name for cells in answer.added if cells.dtype == pl.String), "string"
    )
    return answer.as_table_like(frame).astype(kinds)


def solve_dask_frame(frame: Any, settings: Settings, log: Log) -> Any:
    """A lazy result. Only the partitions that decide its reading and forecast are computed now."""
    from dask.dataframe.utils import make_meta

    def computed(place: int) -> Iterator[Table]:
        yield _part(frame.partitions[place].compute())

    task = _Task.of(
        [functools.partial(computed, n) for n in range(frame.npartitions)], settings, log
    )
    empty = _solve_frame(make_meta(frame), task, log)
    return frame.map_partitions(functools.partial(_solve_frame, task=task), meta=empty)


class Tally(Protocol):
    """Keeps something of each answer, such as sums, and takes in what another worker kept."""

    def add(self, answer: Answer) -> None: ...

    def merge(self, other: Self) -> None: ...


class _Done(NamedTuple):
    summary: Tally
    log: Log
    codes: np.ndarray  # hashes of the distinct item codes


def _solve_file(path: Path, source: Path, staging: Path, task: _Task, blank: Tally) -> _Done:
    summary, log, codes = copy.deepcopy(blank), Log(), [np.zeros(0, np.uint64)]

    def frames() -> Iterator[pl.DataFrame]:
        for answer in task.answers(lambda: partition_tables(source, path), log):
            summary.add(answer)
            if (keys := keys_of(answer.table, answer.keys)) is not None:
                codes.append(keys.drop_nulls().hash().to_numpy())
            own = (cells for cells in answer.frame() if cells.name not in partition_keys(path))
            yield pl.DataFrame({cells.name: cells for cells in own})

    (staging / path).parent.mkdir(parents=True, exist_ok=True)
    with replacing(staging / path) as file:
        write_parquet(frames(), file)
    return _Done(summary, log, np.unique(np.concatenate(codes)))


def _check_folders(source: Path, target: Path, files: list[Path]) -> None:
    if source.is_relative_to(target) or target.is_relative_to(source):
        raise InputError(f"{target} overlaps the input, and is not written: choose another folder")
    if target.is_file() or not target.parent.is_dir():
        raise InputError(f"{target}: {'that is a file' if target.is_file() else 'no such folder'}")
    if stale := sorted(set(parquet_files(target)) - set(files)):
        raise InputError(f"{target} holds {stale[0]}, which would pass for a result: move it")


def solve_folder(
    folders: tuple[Path, Path],
    settings: Settings,
    scheduler: str | None,
    summary: Tally,
    log: Log,
) -> None:
    """Solve each Parquet file under the first folder into the second, if all can be read."""
    source, target = (folder.resolve() for folder in folders)
    files = required_files(source)
    _check_folders(source, target, files)
    task = _Task.of([functools.partial(partition_tables, source, p) for p in files], settings, log)
    codes = []
    with mapper(scheduler) as mapped:
        target.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory("", ".ssjax-", target, ignore_cleanup_errors=True) as name:
            staging = Path(name)
            staging.chmod(target.stat().st_mode)  # workers may run as another user
            solve_file = functools.partial(
                _solve_file,
                source=source,
                staging=staging,
                task=task,
                blank=copy.deepcopy(summary),
            )
            for done in mapped(solve_file, files):
                summary.merge(done.summary)
                log.merge(done.log)
                codes.append(done.codes)
            for path in files:
                (target / path).parent.mkdir(parents=True, exist_ok=True)
                (staging / path).replace(target / path)
    every = np.concatenate(codes)
    if repeats := every.size - np.unique(every).size:
        log.warn(f"Duplicate item codes: {repeats:,} appear again in another file.")
    log.close()
