"""Reads Parquet files, and folders of them, in parts."""

import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from ssjax._log import InputError, quoted
from ssjax.tables._table import Table
from ssjax.tables.formats import naming

PART_CELLS = 1 << 22


def parquet_parts(source: Path) -> Iterator[Table]:
    scan = pl.scan_parquet(source, glob=False, hive_partitioning=False)
    height = scan.select(pl.len()).collect().item()
    step = max(1, PART_CELLS // max(16, len(scan.collect_schema())))
    for start in range(0, max(height, 1), step):
        yield Table.of(scan.slice(start, step).collect(), start + 1, height <= step)


def parquet_files(folder: Path) -> list[Path]:
    """The files of a partitioned table, relative to its folder. Hidden ones are not data."""
    found = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return sorted(
        (path for path in found if not any(part[0] in "._" for part in path.parts)),
        key=lambda path: [p.zfill(20) if p.isdigit() else p for p in re.split(r"(\d+)", str(path))],
    )


def partition_keys(path: Path) -> dict[str, str | None]:
    """The columns that folder names such as region=north stand for."""
    pairs = (unquote(part).partition("=") for part in path.parent.parts if "=" in part)
    return {key: None if text == "__HIVE_DEFAULT_PARTITION__" else text for key, _, text in pairs}


def partition_tables(folder: Path, path: Path) -> Iterator[Table]:
    """The parts of one file of a partitioned table."""
    with naming(str(folder / path)):
        for table in parquet_parts(folder / path):
            keys = {k: v for k, v in partition_keys(path).items() if k not in table.frame.columns}
            frame = table.frame.with_columns(pl.lit(v, pl.String).alias(k) for k, v in keys.items())
            yield Table.of(frame, int(table.rows[0]) if frame.height else 1, is_whole=False)


def required_files(folder: Path) -> list[Path]:
    files = parquet_files(folder)
    others = [path for path in files if path.suffix.lower() not in (".parquet", ".parq", ".pq", "")]
    if others or not files:
        cause = f"holds {others[0]}" if others else "is empty"
        raise InputError(f"{folder}: a folder must hold only Parquet files, but this one {cause}")
    return files


def _holding(*columns: pl.Series) -> pl.DataType:
    """The type that holds the values of all these columns."""
    if len({cells.dtype for cells in columns}) == 1:
        return columns[0].dtype
    frames = [cells.to_frame("cells") for cells in columns]
    return pl.concat(frames, how="vertical_relaxed").dtypes[0]


def folder_tables(folder: Path) -> Iterator[Table]:
    """Every file's parts, with the types that hold all of their values."""
    files, shared = required_files(folder), None
    for path in files:
        with naming(str(folder / path)):
            keys = dict.fromkeys(partition_keys(path), pl.String())
            own = pl.DataFrame(schema={**keys, **pl.read_parquet_schema(folder / path)})
            shared = own if shared is None else shared
            if odd := sorted(set(own.columns) ^ set(shared.columns)):
                raise InputError(f"column {quoted(odd[0])} is in only some of the folder's files")
            shared = pl.DataFrame(schema={c.name: _holding(c, own[c.name]) for c in shared})
    assert shared is not None
    for path in files:
        for table in partition_tables(folder, path):
            names = [name for name in shared.columns if name not in partition_keys(path)]
            names += [name for name in shared.columns if name not in names]
            frame = pl.DataFrame({n: table.column(n).cast(shared.schema[n]) for n in names})
            yield Table.of(frame, int(table.rows[0]) if frame.height else 1, is_whole=False)
