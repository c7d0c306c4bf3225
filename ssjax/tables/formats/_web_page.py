"""Reads the tables of a web page, which many systems export under the name .xls."""

import codecs
import dataclasses
import email
import functools
import re
from html.parser import HTMLParser

import polars as pl

from ssjax._log import InputError, Log
from ssjax.tables.formats._grid import MAX_COLUMNS, Grid
from ssjax.tables.formats._sheets import CELLS, Sheet, laid_out
from ssjax.tables.formats._xml_workbook import NAMESPACE, xml_sheets

_START = re.compile(
    rb"\s*(<(\?xml|!doctype|!--|(html|head|body|meta|title|style|link|script|table|div|span|center"
    rb"|font|form|br|p|h[1-6]|(\w+:)?workbook)(>|/>|\s+[\w:-]+\s*=|\s+>))|mime-version:)",
    re.IGNORECASE,
)
_TITLES = ("caption", "h1", "h2", "h3", "h4", "h5", "h6")
_BREAKS = ("br", "p", "div", "li")


def is_markup(start: bytes) -> bool:
    return bool(_START.match(start))


def declared_encoding(head: bytes) -> str | None:
    found = re.search(rb"""(?:charset|encoding)\s*=\s*["']?([\w-]+)""", head, re.IGNORECASE)
    if not found or not is_markup(head):
        return None
    try:
        name = codecs.lookup(found[1].decode()).name
        b"a".decode(name)
    except (LookupError, UnicodeError):
        return None
    # Browsers read these as the Windows code pages that extend them.
    wider = {"iso8859-1": "cp1252", "gb2312": "gbk", "shift_jis": "cp932"}
    return None if name in ("utf-8", "ascii") else wider.get(name, name)


@dataclasses.dataclass
class _Table:
    title: str
    rows: list[dict[int, str]] = dataclasses.field(default_factory=list)
    covered: dict[int, int] = dataclasses.field(default_factory=dict)  # a column, until which row
    column: int = 0  # of the next cell
    in_row: bool = False
    cell: tuple[int, list[str]] | None = None  # the open one

    def end_cell(self) -> None:
        if self.cell:
            self.rows[-1][self.cell[0]] = " ".join("".join(self.cell[1]).split())
        self.cell = None

    def start_row(self) -> None:
        self.end_cell()
        self.rows.append({})
        self.column, self.in_row = 0, True

    def start_cell(self, across: int, down: int) -> None:
        """A cell that spans others has its text in the first, as a merged cell has."""
        self.end_cell()
        if not self.in_row:
            self.start_row()
        while self.covered.get(self.column, 0) >= len(self.rows):
            self.column += 1
        self.cell = self.column, []
        if down > 1:
            spanned = range(self.column, self.column + across)
            self.covered |= dict.fromkeys(spanned, len(self.rows) + down - 1)
        self.column += across
        if self.column > MAX_COLUMNS:
            raise InputError(f"a row has {self.column:,} cells, and the limit is {MAX_COLUMNS:,}")


def _span(attributes: list[tuple[str, str | None]], name: str) -> int:
    found = re.match(r"\s*(\d{1,5})", dict(attributes).get(name) or "") if attributes else None
    return max(1, int(found[1])) if found else 1


class _Page(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.tables: list[_Table] = []
        self.open: list[_Table] = []
        self._title, self._in_title, self._in_code = "", False, False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "table":
            self.open.append(_Table(self._title))
            self.tables.append(self.open[-1])
        elif tag in ("script", "style"):
            self._in_code = True
        elif tag in _TITLES:
            self._title, self._in_title = "", True
        elif tag in _BREAKS:
            self.handle_data(" ")
        elif self.open and tag == "tr":
            self.open[-1].start_row()
        elif self.open and tag in ("td", "th"):
            self.open[-1].start_cell(min(_span(attrs, "colspan"), 1000), _span(attrs, "rowspan"))

    def handle_endtag(self, tag: str) -> None:
        if tag in ("script", "style"):
            self._in_code = False
        elif tag in _TITLES:
            self._in_title = False
            if tag == "caption" and self.open:
                self.open[-1].title = self._title
        elif self.open and tag in ("td", "th", "tr", "table"):
            self.open[-1].end_cell()
            self.open[-1].in_row &= tag != "tr"
            if tag == "table":
                self.open.pop()

    def handle_data(self, data: str) -> None:
        if self._in_code:
            return
        if self._in_title:
            self._title += data
        if self.open and (cell := self.open[-1].cell):
            cell[1].append(data)


def _joined(tables: list[_Table], log: Log) -> list[_Table]:
    """Puts together a table that is printed in pages, or whose header is a table by itself."""
    joined: list[_Table] = []
    for table in tables:
        top = table.rows[0]
        for earlier in joined:
            if earlier.title == table.title and len(top) > 1 and earlier.rows[0] == top:
                earlier.rows += table.rows[1:]
                log.warn("The web page's tables that have the same header are read as one.")
                break
        else:
            last = joined[-1].rows if joined else []
            has_digits = any(re.fullmatch(r"[\d.,]+", cell) for cell in top.values())
            if len(last) == 1 and last[0].keys() == top.keys() and has_digits:
                last += table.rows
            else:
                joined.append(table)
    return joined


def _grid(rows: list[dict[int, str]], top_only: bool) -> Grid:
    cells = [
        (row, column, text, None, -1, False)
        for row, own in enumerate(rows[: 100 if top_only else None])
        for column, text in own.items()
    ]
    return laid_out(pl.DataFrame(cells, CELLS, orient="row"), [])


def _archived_pages(data: bytes) -> str:
    """The pages of a "single file web page", which is built as an email is."""
    pages = []
    for part in email.message_from_bytes(data.lstrip()).walk():
        page = part.get_payload(decode=True)
        if part.get_content_type() == "text/html" and isinstance(page, bytes):
            charset = f"<html charset={part.get_content_charset()}".encode()
            try:
                pages.append(page.decode())
            except UnicodeDecodeError:
                encoding = declared_encoding(charset) or declared_encoding(page[:4096])
                pages.append(page.decode(encoding or "cp1252", "replace"))
    return "".join(pages)


def markup_sheets(data: bytes, log: Log) -> list[Sheet]:
    """The tables of a page, or the sheets of an XML spreadsheet, from UTF-8."""
    text = data.decode() if re.match(rb"\s*<", data) else _archived_pages(data)
    if NAMESPACE in text[:4096] and re.search(r"<(\w+:)?Workbook\b", text[:4096]):
        return xml_sheets(text)
    page = _Page()
    page.feed(text)
    page.close()
    if page.open and not re.search(r"</(body|html)\s*>", text[-4096:], re.IGNORECASE):
        raise InputError("the web page is truncated: it stops in the middle of a table")
    for table in page.open:
        table.end_cell()
    tables = [table for table in page.tables if any(any(row.values()) for row in table.rows)]
    if not tables:
        raise InputError(
            "the file is a web page or an XML document with no table: save the table as CSV or xlsx"
        )
    return [
        Sheet(
            " ".join(table.title.split()) or f"Table {number}",
            functools.partial(_grid, table.rows),
            size=sum(map(len, table.rows)),
        )
        for number, table in enumerate(_joined(tables, log), start=1)
    ]
