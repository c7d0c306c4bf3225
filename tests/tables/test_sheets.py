"""What a workbook knows of its cells, and workbooks as other programs write them."""

import datetime
import re
import zipfile

import numpy as np
import openpyxl
import pytest
import xlsxwriter
import xlwt
from tables.opening import columns, read

from ssjax._log import InputError, Log

MONTHS = [datetime.date(2025, month, 1) for month in (1, 2, 3)]


def saved(path, rows, **settings):
    """A cell is a value, or a value and its number format. Text with = is a formula."""
    is_old = path.suffix == ".xls"
    book = xlwt.Workbook() if is_old else xlsxwriter.Workbook(path, settings)
    sheet = book.add_sheet("Items") if is_old else book.add_worksheet("Items")
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            value, code, *result = cell if isinstance(cell, tuple) else (cell, "General")
            if is_old:
                value = xlwt.Formula(value[1:]) if str(value).startswith("=") else value
                sheet.write(i, j, value, xlwt.easyxf(num_format_str=code))
            else:
                sheet.write(i, j, value, book.add_format({"num_format": code}), *result)
    book.save(path) if is_old else book.close()
    return path


def edited(path, change):
    with zipfile.ZipFile(path) as archive:
        entries = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in entries.items():
            archive.writestr(name, change(name, text))
    return path


@pytest.fixture
def xlsx(tmp_path):
    return tmp_path / "items.xlsx"


@pytest.fixture(params=[".xlsx", ".xls"])
def either(request, xlsx):
    return xlsx.with_suffix(request.param)


def test_a_code_is_read_as_its_format_shows_it(either):
    formats = ["000", "000\\-000", '"P-"0000', "0.00", '00" kg"', "#,##0"]
    rows = [["item", "bin"], *([(7, code), (12, "0000")] for code in formats)]
    assert columns(saved(either, rows)) == {
        "item": ["007", "000-007", "P-0007", "7", "7", "7"],
        "bin": ["0012"] * 6,
    }


def test_percentages_and_text_among_numbers(either):
    rows = [
        ["item", "rate", "literal", "mixed", "text", "whole"],
        ["A", (0.25, "0%"), (25, '0"%"'), 1.201, "1.201", "12"],
        ["B", (0.125, "0.0%;[Red]-0.0%"), (5, "0\\%"), "1.201", "950", 1.5],
    ]
    table = read(saved(either, rows))
    assert table.frame.rows() == [
        ("A", 0.25, 25, "1.201", "1.201", 12),
        ("B", 0.125, 5, "1.201", "950", 1.5),
    ]
    assert table.shown_as_percent == {"rate"}
    assert table.stored_as_number["mixed"].tolist() == [True, False]
    assert not table.stored_as_number["text"].any()
    swapped = table.joined([table.at(np.array([1])), table])
    assert swapped.stored_as_number["mixed"].tolist() == [False, True, False]
    assert swapped.shown_as_percent == {"rate"}


def test_formulas_that_nothing_has_calculated(either):
    rows = [["item", "demand", "days", None], ["A", 4, "=B2*7", "=B2"], ["B", 0, "=B3*7", "=B3"]]
    assert read(saved(either, rows)).uncalculated == {"days", "column D"}


def test_formulas_without_any_value(xlsx):
    book = openpyxl.Workbook()
    for row in [["item", "demand", None], ["A", 4, "=B2*7"]]:
        book.active.append(row)
    book.save(xlsx)
    table = read(xlsx)
    assert (table.uncalculated, table.frame.rows()) == ({"column C"}, [("A", 4, None)])


def test_calculated_zeros_and_uncalculated_totals_are_not_marked(xlsx):
    saved(xlsx, [["item", "days"], ["A", "=0*7"]])
    edited(xlsx, lambda name, text: text.replace(' fullCalcOnLoad="1"', ""))
    assert not read(xlsx).uncalculated
    rows = [["item", "days"], ["A", ("=0*7", "0", 0)], ["B", ("=2*7", "0", 14)]]
    assert not read(saved(xlsx, rows)).uncalculated
    rows = [["item", "demand"], ["A", 3], ["B", 5], ["Total", "=SUM(B2:B3)"]]
    table = read(saved(xlsx, rows))
    assert (table.uncalculated, table.frame.height) == (frozenset(), 2)


@pytest.mark.parametrize("error", ["#SPILL!", "#CALC!", "#DIV/0!", "#GETTING_DATA"])
def test_an_error_is_the_text_of_its_cell(error, xlsx):
    saved(xlsx, [["item", "demand"], ["A", ("=1", "0", "#N/A")], ["B", 2]])
    edited(xlsx, lambda name, text: text.replace("#N/A", error))
    assert columns(xlsx)["demand"] == [error, "2"]


@pytest.mark.parametrize("typed", ["Feb-25", "feb 2025", "February 25", "2/2025", "1/2/2025"])
def test_a_date_header_is_found_as_shown_or_typed(typed, either):
    table = read(saved(either, [["item", *((m, "mmm-yy") for m in MONTHS)], ["A", 1, 2, 3]]))
    assert table.find(typed) == "2025-02-01"
    assert table.header_cells["2025-02-01"] == ["2025-02-01"]
    assert table.find("Feb-24") is None


def test_what_is_shown_settles_a_date_that_could_be_two(either):
    days = [datetime.date(2025, 1, day) for day in (18, 25)]
    table = read(saved(either, [["item", *((d, "mmm\\-dd") for d in days)], ["A", 1, 2]]))
    assert table.find("Jan-25") == "2025-01-25"
    with pytest.raises(InputError, match="heads columns B, C"):
        table.find("Jan 2025")


@pytest.mark.parametrize("from_1904", [False, True])
@pytest.mark.parametrize("inline", [False, True])
def test_every_kind_of_cell(from_1904, inline, xlsx):
    texts = [" a <c b> & ", "two\nlines", "_x000D_", "é 日本", "<v>1</v>"]
    moment = datetime.datetime(2025, 3, 4, 12, 30)
    rows = [["item", "when", "yes"], *([t, (moment, "d/m/yy h:mm"), True] for t in texts)]
    table = read(saved(xlsx, rows, date_1904=from_1904, constant_memory=inline))
    assert table.frame.rows() == [(text, "2025-03-04 12:30:00", "true") for text in texts]


REWRITES = {
    "no addresses": lambda text: re.sub(r' r="\w+"', "", text),
    "prefixes": lambda text: re.sub(r"<(/?)(?=\w)", r"<\1x:", text).replace("xmlns=", "xmlns:x="),
    "indented": lambda text: re.sub("(?<!</t)><", ">\n  <", text).replace("<c ", "<c\n"),
    "single quotes": lambda text: text.replace('"', "'"),
    "runs": lambda text: text.replace(
        "<t>AB</t>", "<r><t>A</t></r><r><rPr><b/></rPr><t>B</t></r><rPh><t>x</t></rPh>"
    ),
}


@pytest.mark.parametrize("way", REWRITES)
def test_the_ways_that_other_programs_write(way, xlsx, monkeypatch):
    monkeypatch.setattr("ssjax.tables.formats._xlsx._PIECE_BYTES", 400)
    saved(xlsx, [["item", "demand"], ["AB", 1.5], *([f"K{i}", i * i] for i in range(9))])
    before = columns(xlsx)
    edited(xlsx, lambda name, text: REWRITES[way](text) if re.search(r"1.x|Str", name) else text)
    assert columns(xlsx) == before
    assert (before["item"][0], before["demand"][-1]) == ("AB", 64)


def test_a_cut_sheet_is_damaged(xlsx):
    saved(xlsx, [["item", "demand"], ["A", 1], ["B", 2]])
    edited(xlsx, lambda name, text: text.partition('<row r="3"')[0])
    with pytest.raises(InputError, match="damaged"):
        read(xlsx)


def test_a_stray_cell_is_left_out_and_rows_keep_their_numbers(xlsx):
    book = openpyxl.Workbook()
    sheet = book.active
    sheet["A500"], sheet["B500"], sheet["A501"], sheet["A9000"] = "item", "demand", "A", "B"
    sheet["XFD1048576"] = "x"
    book.save(xlsx)
    for span in (None, "500"):
        table = read(xlsx, log := Log(), header_rows=span)
        assert (table.frame.columns, table.rows.tolist()) == (["item", "demand"], [501, 9000])
        assert "XFD1048576" in " ".join(log.lines)


def test_only_the_chosen_sheet_has_to_fit(xlsx, monkeypatch):
    with xlsxwriter.Workbook(xlsx) as book:
        book.add_chartsheet("Chart").set_chart(chart := book.add_chart({"type": "line"}))
        chart.add_series({"values": "=Log!A1:A9"})
        book.add_worksheet("Log").write_column(0, 0, range(2000))
        sheet = book.add_worksheet("Items")
        sheet.write_row(0, 0, ["item", "demand"])
        sheet.write_row(1, 0, ["A", 2])
    monkeypatch.setattr("ssjax.tables.formats._xlsx.MAX_WHOLE_BYTES", 20_000)
    assert columns(xlsx) == columns(xlsx, sheet="Items") == {"item": ["A"], "demand": [2]}
    with pytest.raises(InputError, match="2 GB"):
        read(xlsx, sheet="Log")


@pytest.mark.parametrize("start", [b"PK\x03\x04", b"\xd0\xcf\x11\xe0"])
def test_a_huge_workbook_is_refused_unread(start, xlsx):
    with xlsx.open("wb") as file:
        file.write(start)
        file.truncate(2**31 + 1)
    with pytest.raises(InputError, match="over 2 GB"):
        read(xlsx)
