"""Reads the XML Spreadsheet 2003 form, which many systems export under the name .xls."""

import functools
import re
from collections.abc import Iterator
from xml.etree import ElementTree

import polars as pl

from ssjax._log import InputError
from ssjax.tables.formats._grid import Grid
from ssjax.tables.formats._sheets import CELLS, Sheet, laid_out

NAMESPACE = "urn:schemas-microsoft-com:office:spreadsheet"
_NAMED_FORMATS = {"Percent": "0%", "Medium Date": "dd-mmm-yy"}
_PIECE = 1 << 20

Cell = tuple[int, int, str | None, float | None, int, bool]


def _get(element: ElementTree.Element, name: str, default: str = "") -> str:
    return element.get(f"{{{NAMESPACE}}}{name}") or element.get(name) or default


def _value(data: ElementTree.Element | None) -> tuple[str | None, float | None]:
    if data is None:
        return None, None
    text, kind = "".join(data.itertext()), _get(data, "Type")
    if kind == "Number" and re.fullmatch(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*", text):
        return None, float(text)
    if kind == "DateTime":
        return re.sub(r"( 00:00:00)?(\.0+)?$", "", text.replace("T", " ")), None
    return {"0": "false", "1": "true"}.get(text, text) if kind == "Boolean" else text, None


def _row_cells(element: ElementTree.Element, row: int, styles: dict[str, int]) -> Iterator[Cell]:
    column = 0
    for cell in element.iterfind("{*}Cell"):
        column = int(_get(cell, "Index", str(column + 1)))
        text, number = _value(cell.find("{*}Data"))
        is_waiting = bool(_get(cell, "Formula")) and text is None and number is None
        yield row - 1, column - 1, text, number, styles.get(_get(cell, "StyleID"), -1), is_waiting
        column += int(_get(cell, "MergeAcross", "0"))


def _ended(text: str) -> Iterator[ElementTree.Element]:
    parser: ElementTree.XMLPullParser = ElementTree.XMLPullParser()
    for start in range(0, len(text), _PIECE):
        parser.feed(text[start : start + _PIECE])
        yield from (event[-1] for event in parser.read_events())  # type: ignore[misc]
    parser.close()


def _grid(cells: list[Cell], formats: list[str], top_only: bool) -> Grid:
    return laid_out(pl.DataFrame(cells[: 5000 if top_only else None], CELLS, orient="row"), formats)


def xml_sheets(text: str) -> list[Sheet]:
    sheets, row = [], 0
    styles: dict[str, int] = {}
    formats: list[str] = []
    cells: list[Cell] = []
    try:
        for element in _ended(re.sub(r"^\s*<\?xml [^>]*>", "", text)):
            tag = element.tag.rpartition("}")[2]
            if tag == "Style" and (found := element.find("{*}NumberFormat")) is not None:
                code = _get(found, "Format")
                is_named = re.fullmatch("[A-Z][a-z]+([ /][A-Z][a-z]+)*|On/Off", code)
                styles[_get(element, "ID")] = len(formats)
                formats.append(_NAMED_FORMATS.get(code, "") if is_named else code)
            elif tag == "Row":
                row = int(_get(element, "Index", str(row + 1)))
                cells += _row_cells(element, row, styles)
                row += int(_get(element, "Span", "0"))
                element.clear()
            elif tag == "Worksheet":
                is_visible = "Hidden" not in element.findtext("{*}WorksheetOptions/{*}Visible", "")
                load = functools.partial(_grid, cells, formats)
                sheets.append(Sheet(_get(element, "Name"), load, is_visible))
                cells, row = [], 0
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"the XML spreadsheet is truncated or damaged ({error})") from None
    return sheets
