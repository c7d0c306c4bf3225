"""Odd codes, names and types through every writer, and writing that fails."""

import datetime
import decimal
import io
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from tables.opening import columns, read

from ssjax._log import InputError
from ssjax.tables import check_height, has_row_limit, write_delimited, write_file

SUFFIXES = [".csv", ".tsv", ".parquet", ".jsonl", ".xlsx"]
CODES = ["A", "'A", "=x", "-5", "-A", "'-5", "'=x", "''=x", "'@a,b", "'"]
RESULT = pl.DataFrame({"item": CODES, "'=h": "x", "reorder_point": "y", "status": "solved"})


def test_a_code_keeps_its_apostrophe(write):
    assert columns(write("item,status\n'=x,a\n'-5,b\n'A,c\n"))["item"] == ["'=x", "'-5", "'A"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_codes_survive_a_file(suffix, tmp_path):
    write_file([RESULT[:2], RESULT[2:]], path := tmp_path / f"out{suffix}")
    assert read(path).frame.equals(RESULT)


def test_codes_survive_a_pipe(write):
    write_delimited([RESULT], whole := io.BytesIO(), guard=False)
    assert pl.read_csv(whole.getvalue()).equals(RESULT)
    assert read(write(whole.getvalue())).frame.equals(RESULT)
    plain = RESULT.drop("'=h")
    write_delimited([plain[:2], plain[2:]], in_parts := io.BytesIO(), guard=False)
    assert read(write(in_parts.getvalue())).frame.equals(plain)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_columns_named_like_patterns(suffix, tmp_path):
    frame = pl.DataFrame({"item": ["A"], "^Desc$": [" b"], "*": ["c"], "^.*$": [1]})
    write_file([frame], path := tmp_path / f"out{suffix}")
    table = read(path)
    assert table.frame.columns == frame.columns
    assert [table.text(name)[0] for name in frame.columns] == ["A", "b", "c", "1"]
    assert table.columns(["*", "^Desc$"]).rows() == [("c", " b")]


def test_a_folder_with_columns_named_like_patterns(tmp_path):
    for name, value in (("a", 1), ("b", 1.5)):
        pl.DataFrame({"^x$": ["A"], "*": [value]}).write_parquet(tmp_path / f"{name}.parquet")
    assert columns(tmp_path) == {"^x$": ["A", "A"], "*": [1, 1.5]}


ODD = {
    "bytes": pl.Series([b"\xff\x00", b"AB"]),
    "list of bytes": pl.Series([[b"\xff"], None]),
    "record": pl.Series([{"a": b"x", "b": datetime.timedelta(1)}, None]),
    "array": pl.Series([[1, 2], None], dtype=pl.Array(pl.Int8, 2)),
    "object": pl.Series([object, None], dtype=pl.Object),
    "duration": pl.Series([datetime.timedelta(1), None]),
    "time": pl.Series([datetime.time(1, 2), None]),
    "early": pl.Series([datetime.date(1, 1, 1), None]),
    "zoned": pl.Series([datetime.datetime(2025, 1, 1, tzinfo=datetime.UTC), None]),
    "decimal": pl.Series([decimal.Decimal("12345678901234567890.5"), None]),
    "wide": pl.Series([10**30, None], dtype=pl.Int128),
    "half": pl.Series([1.5, None], dtype=pl.Float16),
    "endless": pl.Series([float("inf"), float("nan")]),
    "category": pl.Series(["a", None], dtype=pl.Categorical),
    "choice": pl.Series(["a", None], dtype=pl.Enum(["a"])),
    "nothing": pl.Series([None, None]),
}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_type_is_written(suffix, tmp_path):
    frame = pl.DataFrame({"item": ["A", "B"], **{f"^{name}$": c for name, c in ODD.items()}})
    write_file([frame, frame], path := tmp_path / f"out{suffix}")
    table = read(path, keep_sums=True)
    assert (table.frame.columns, table.frame.height) == (frame.columns, 4)
    assert table.text("^bytes$").to_list()[:2] == ["ff00", "AB"]
    assert table.text("^decimal$")[0] == "12345678901234567890.5"
    assert table.text("^wide$")[0] == str(10**30)


def test_the_height_of_a_sheet_is_checked_beforehand():
    for path in (None, Path("out.csv")):
        assert not has_row_limit(path)
        check_height(path, 10**9)
    check_height(Path("out.xlsx"), 1_048_575)
    with pytest.raises(InputError, match="at most 1,048,575 rows"):
        check_height(Path("out.XLSX"), 1_048_576)


FULL_DISK = """
import gc, pathlib, resource, sys
import polars as pl, xlsxwriter
from ssjax._log import InputError
from ssjax.tables import write_file
from ssjax.tables.formats import write_sheets

try:
    with open("/dev/full", "wb") as file:
        write_sheets([("n", pl.DataFrame({"n": range(3000)}))], file)
except OSError as error:
    print(error)
for rows, limit in [(1, 100), (1, 3000), (30_000, 50_000)]:
    frame = pl.DataFrame({"n": range(rows)})
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, -1))
    try:
        write_file([frame], pathlib.Path(sys.argv[1], "out.xlsx"))
    except InputError as error:
        print(error)
    gc.collect()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a device that is always full")
def test_a_full_disk_during_a_workbook_adds_nothing_to_its_error(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.delenv("COVERAGE_PROCESS_CONFIG", raising=False)  # which could not write either
    command = [sys.executable, "-B", "-X", "dev", "-c", FULL_DISK, tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.stderr, done.stdout.count("\n")) == ("", 4)
    assert not list(tmp_path.iterdir())
