"""One catalog, saved in each of the ways that people save it."""

import csv
import io
import subprocess
import sys

import numpy as np
import openpyxl
import polars as pl
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st

import ssjax

HEADER = ["item", "demand_mean", "holding_cost", "stockout_cost", "fixed_cost", "lead_time"]
ROWS = [
    ["007", 21, 1, 9, 64, 0],
    ["Büchse", 2.5, 12.25, 1200.5, 1500, 2],
    ['1/2" bolt', 6, 0.125, 4, 5, 1],
]


def text(rows=ROWS, header=HEADER, separator=",", number=str, end="\n"):
    buffer = io.StringIO()
    body = [[cell if isinstance(cell, str) else number(cell) for cell in row] for row in rows]
    csv.writer(buffer, delimiter=separator, lineterminator=end).writerows([header, *body])
    return buffer.getvalue()


def european(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


def expected(rows=ROWS):
    mean, h, p, K, lead = np.array([row[1:] for row in rows], float).T
    return ssjax.solve(ssjax.Problem(ssjax.Poisson(mean), h, p, K, lead_time=lead))


def assert_same(solved, rows=ROWS):
    best = expected(rows)
    assert solved["reorder_point"].to_list() == best.reorder_point.tolist()
    assert solved["order_up_to_level"].to_list() == best.order_up_to_level.tolist()
    np.testing.assert_allclose(solved["cost"], best.cost, rtol=1e-11)
    assert [row[0] for row in rows] in [column.to_list() for column in solved]


BODY = text().split("\n", 1)[1]
FORMS = {
    "clean": text(),
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16": text(separator="\t", end="\r\n").encode("utf-16"),
    "utf-16 without a mark": text().encode("utf-16-le"),
    "code page": text().encode("cp1252"),
    "old line ends": text(end="\r"),
    "no last line end": text().rstrip(),
    "semicolons": text(separator=";"),
    "pipes": text(separator="|"),
    "sep line": "sep=;\n" + text(separator=";"),
    "decimal commas": text(separator=";", number=european),
    "quoted decimal commas": text(number=european),
    "thousands": text(number="{:,}".format),
    "spaced thousands": text(separator=";", number=lambda v: european(v).replace(".", "\xa0")),
    "currency before": text(number="£{:,}".format),
    "currency after": text(separator=";", number=lambda v: f"{european(v)} €"),
    "currency code": text(number="EUR {}".format),
    "spaces": text().replace(",", ", "),
    "unquoted inch mark": text().replace('"1/2"" bolt"', '1/2" bolt'),
    "title": "Stock report, all sites\n\n" + text(),
    "details above": "Exported,2025-01-31\nLead time,weeks\n" + text(),
    "units row": ",".join(HEADER) + "\n,units,EUR,EUR,EUR per order,(periods)\n" + BODY,
    "groups above": ",Demand,Costs,,,Supply\nSKU,Mean,Holding,Stockout,Fixed cost,Lead time\n"
    + BODY,
    "split names": "Item,Demand,Holding,Stockout,Fixed,Lead\ncode,mean,cost,cost,cost,time\n"
    + BODY,
    "blank rows": text().replace("\nB", "\n\n,,,,,\n  \nB") + ",,,,,\n\n",
    "blank columns": "".join(f",{line.replace(',', ',,', 1)},\n" for line in text().splitlines()),
    "totals": text() + "Total,29.5,,,,\n",
    "full totals": text() + "TOTAL:,29.5,13.375,1213.5,1569,3\n",
    "unlabelled totals": text() + ",29.5,,,1569,\n",
    "case": text(header=[f" {name.upper().replace('_', ' ')} " for name in HEADER]),
    "common names": text(
        header=["Part No.", "Avg demand", "CarryingCost", "Backorder cost", "Order cost ($)", "LT"]
    ),
}


@pytest.mark.filterwarnings("ignore:The text is read as")
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_policies(form, write):
    assert_same(ssjax.solve_catalog(write(FORMS[form])))


@pytest.mark.filterwarnings("ignore:The text is read as")
@given(
    rows=st.lists(
        st.tuples(
            st.from_regex(r"0[0-9]{2}[A-Zäé ,;\"=-]{0,4}[0-9]", fullmatch=True),
            st.integers(1, 3000).map(lambda n: n / 100),
            st.sampled_from([10.0, 25.5, 1000.25]),
            st.integers(1000, 200_000).map(lambda n: n / 100),
            st.integers(0, 2000).map(float),
            st.integers(0, 3),
        ),
        min_size=1,
        max_size=6,
        unique_by=lambda row: row[0],
    ),
    separator=st.sampled_from(",;\t"),
    number=st.sampled_from([str, european, "{:,}".format, "${:,}".format]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n"]),
    title=st.sampled_from(["", "Report\n", "Report\n\n"]),
    tail=st.sampled_from(["", "\n", "Total\n"]),
)
def test_random_catalogs_in_random_forms(
    tmp_path_factory, rows, separator, number, encoding, end, title, tail
):
    path = tmp_path_factory.mktemp("forms") / "items.csv"
    path.write_bytes((title + text(rows, HEADER, separator, number, end) + tail).encode(encoding))
    assert_same(ssjax.solve_catalog(path), rows)


def test_workbooks_keep_every_digit_and_their_letters(tmp_path):
    rows = [["007", 1.234, 1.23456789012e-5, 1.5e-4, 1e-3, 1], *ROWS[1:]]
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Items")
    for row in [["Title"], [], [None, *HEADER[:-1], "wait"], *([None, *row] for row in rows)]:
        sheet.append(row)
    book.save(tmp_path / "items.xlsx")
    assert_same(
        ssjax.solve_catalog(tmp_path / "items.xlsx", sheet="items", columns={"lead_time": "G"}),
        rows,
    )

    with pytest.warns(UserWarning, match="Reading sheet 'Items'"):
        assert ssjax.solve_catalog(tmp_path / "items.xlsx").height == 3

    old = xlwt.Workbook()
    sheet = old.add_sheet("Items")
    for (i, j), cell in np.ndenumerate(np.array([HEADER, *rows], object)):
        sheet.write(i, j, cell)
    old.save(tmp_path / "items.xls")
    assert_same(ssjax.solve_catalog(tmp_path / "items.xls"), rows)


def test_standard_input(examples):
    command = [sys.executable, "-m", "ssjax", "solve", "-"]
    done = subprocess.run(command, input=text().encode("utf-16"), capture_output=True, check=True)
    assert_same(pl.read_csv(done.stdout))


@pytest.mark.parametrize("kind", ["pandas", "polars", "arrow"])
def test_a_callers_table_comes_back_as_its_own_kind(kind):
    table = pl.DataFrame(ROWS, schema=HEADER, orient="row", strict=False).with_columns(status=1)
    table = {"pandas": table.to_pandas().set_axis([9, 4, 7]), "arrow": table.to_arrow()}.get(
        kind, table
    )
    solved = ssjax.solve_catalog(table)
    assert type(solved) is type(table)
    assert_same(pl.DataFrame(solved))
    assert pl.DataFrame(solved)["input_status"].to_list() == [1, 1, 1]
    if kind == "pandas":
        assert solved.index.tolist() == [9, 4, 7]


def test_a_large_file_is_read_in_parts(write, monkeypatch, cli):
    rows = [[f"{i}\n{i % 399}", 1 + i % 7, 1.5, 9, 20, i % 3] for i in range(400)]
    rows[-1][0] = rows[0][0]
    path = write("Title\n" + text(rows, separator=";", number=european) + "Total;1;;;;\n")
    monkeypatch.setattr("ssjax.tables.formats._decoding.BLOCK_BYTES", 4096)
    monkeypatch.setattr("ssjax.tables._parquet.PART_CELLS", 800)
    assert "Duplicate" in cli("solve", path, "-o", path.with_suffix(".parquet")).err
    assert_same(pl.read_parquet(path.with_suffix(".parquet")), rows)
    with pytest.warns(UserWarning, match="Duplicate"):
        assert_same(ssjax.solve_catalog(path.with_suffix(".parquet")), rows)
