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
from ssjax.catalog._results import Answer
from ssjax.catalog._settings import Settings
from ssjax.catalog._solving import read_parts, solve_items
from ssjax.catalog.reading import is_span
from ssjax.tables import (
    Table,
    extended,
    frame_table,
    parquet_files,
    partition_keys,
    partition_tables,
    replacing,
    required_files,
    write_parquet,
)


def _portable(settings: Settings) -> Settings:
    """Settings that mean the same to any worker."""
    if settings.goals.is_joint:
        raise InputError("a limit on the whole catalog needs it in one piece, not in partitions")
    if isinstance(source := settings.past.source, str) and not is_span(source):
        return settings._replace(past=settings.past._replace(source=os.path.abspath(source)))
    return settings


def _answers(tables: Iterator[Table], settings: Settings, log: Log) -> Iterator[Answer]:
    for items in read_parts(tables, settings, log, is_all=False):
        answer = solve_items(items, log, sloped=settings.goals.sensitivity)
        answer.added = answer.added.drop("saving_rank", strict=False)  # it needs every partition
        yield answer


def _solve_frame(frame: Any, settings: Settings, log: Log | None = None) -> Any:
    log = log or Log()
    table = dataclasses.replace(frame_table(frame), is_whole=False)
    (answer,) = _answers(iter([table]), settings, log)
    kinds = dict.fromkeys(POLICY, "Int64") | dict.fromkeys(
        ("distribution", "status", "note"), "string"
    )
    return extended(frame, answer.kept, answer.added).astype(kinds)


def solve_dask_frame(frame: Any, settings: Settings, log: Log) -> Any:
    from dask.dataframe.utils import make_meta

    settings = _portable(settings)
    empty = _solve_frame(make_meta(frame), settings, log)
    return frame.map_partitions(functools.partial(_solve_frame, settings=settings), meta=empty)


class Tally(Protocol):
    """Keeps something of each answer, such as sums, and takes in what another worker kept."""

    def add(self, answer: Answer) -> None: ...

    def merge(self, other: Self) -> None: ...


class _Done(NamedTuple):
    summary: Tally
    log: Log
    codes: np.ndarray  # hashes of the distinct item codes


def _solve_file(path: Path, source: Path, staging: Path, settings: Settings, blank: Tally) -> _Done:
    summary, log, codes = copy.deepcopy(blank), Log(), [np.zeros(0, np.uint64)]

    def frames() -> Iterator[pl.DataFrame]:
        for answer in _answers(partition_tables(source, path), settings, log):
            summary.add(answer)
            if answer.item:
                codes.append(answer.table.text(answer.item).drop_nulls().hash().to_numpy())
            yield answer.frame().drop(partition_keys(path), strict=False)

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
    files, settings = required_files(source), _portable(settings)
    _check_folders(source, target, files)
    codes = []
    with mapper(scheduler) as mapped:
        target.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory("", ".ssjax-", target, ignore_cleanup_errors=True) as name:
            staging = Path(name)
            staging.chmod(target.stat().st_mode)  # workers may run as another user
            task = functools.partial(
                _solve_file,
                source=source,
                staging=staging,
                settings=settings,
                blank=copy.deepcopy(summary),
            )
            for done in mapped(task, files):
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
