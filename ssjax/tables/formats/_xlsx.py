"""Reads the cells of an xlsx sheet from its XML, a piece at a time.

Workbook libraries fill the whole rectangle out to the farthest cell, reject error values that they
do not know, and keep number formats and formulas to themselves.
"""

import codecs
import functools
import html
import posixpath
import re
import zipfile
from collections.abc import Iterator
from urllib.parse import unquote
from xml.etree import ElementTree

import polars as pl

from ssjax._log import InputError
from ssjax.tables.formats._grid import Grid, letter, letter_index
from ssjax.tables.formats._number_formats import BUILT_IN
from ssjax.tables.formats._packed import MAX_WHOLE_BYTES
from ssjax.tables.formats._sheets import CELLS, Sheet, laid_out

_PIECE_BYTES = 1 << 22
_TOP_BYTES = 1 << 18
_LONGEST_ROW = 1 << 27
_RUN = re.compile(r"<rPh\b.*?</rPh>|<t(?:\s[^>]*)?(?<!/)>(.*?)</t>", re.S)
_ESCAPE = re.compile(r"<!\[CDATA\[(.*?)\]\]>|&#?\w+;|_x(00[01][0-9A-Fa-f]|005[Ff])_", re.S)


def _unescaped(text: str) -> str:
    def plain(found: re.Match[str]) -> str:
        if found[1] is not None:
            return found[1]
        return chr(int(found[2], 16)) if found[2] else html.unescape(found[0])

    return _ESCAPE.sub(plain, text)


def _strings(xml: pl.Series) -> pl.Series:
    """The text in each string element, which may come in runs of several fonts."""
    text = xml.str.extract(r"^\s*<t(?:\s[^>/]*)?>([^<&]*)</t>\s*</")
    hard = (xml.is_not_null() & text.str.contains("_x", literal=True).fill_null(True)).arg_true()
    if not hard.len():
        return text
    return text.scatter(hard, ["".join(map(_unescaped, _RUN.findall(cell))) for cell in xml[hard]])


def _attribute(name: str, value: str) -> str:
    return rf"""(?:^|[ \t\r\n]){name} ?= ?["']{value}["']"""


class _Addresser:
    """Writes in the addresses that a sheet may leave out, when a cell follows the one before."""

    def __init__(self) -> None:
        self._row, self._column = 0, -1

    def __call__(self, tag: re.Match[str]) -> str:
        given = re.search(_attribute("r", "([A-Z]*)([0-9]+)"), tag[2])
        if tag[1] == "row":
            self._row, self._column = int(given[2]) if given else self._row + 1, -1
            return tag[0]
        self._column = letter_index(given[1]) if given else self._column + 1
        return tag[0] if given else f'<c r="{letter(self._column)}{self._row}"{tag[2]}>'


def _cells(xml: str) -> pl.DataFrame:
    """The address, style, type and content of each cell in some rows."""
    halves = pl.Series([xml]).str.split("<c ").explode()[1:].str.splitn(">", 2).struct.unnest()
    tag, content = pl.nth(0), pl.nth(1)
    address = tag.str.extract(_attribute("r", "([A-Z]+[0-9]+)"))
    cells = halves.filter(~tag.str.ends_with("/")).select(
        address=address,
        style=tag.str.extract(_attribute("s", "([0-9]+)")).cast(pl.Int32).fill_null(0),
        kind=tag.str.extract(_attribute("t", "([a-zA-Z]+)")).fill_null("n"),
        value=content.str.extract(r"<v(?: [^>/]*)?>([^<]*|<!\[CDATA\[(?s:.*?)\]\]>)</v>"),
        is_formula=content.str.contains("<f[ />]"),
        inline=pl.when(content.str.contains("<is>", literal=True)).then(content),
    )
    letters = cells["address"].str.strip_chars_end("0123456789")
    places = {name: letter_index(name) for name in letters.drop_nulls().unique()}
    return cells.with_columns(
        row=pl.col("address").str.slice(letters.str.len_bytes()).cast(pl.Int32) - 1,
        column=letters.replace_strict(places, default=None, return_dtype=pl.Int32),
    )


class Xlsx:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._entries = {e.filename.replace("\\", "/").lower(): e for e in archive.infolist()}
        self._book = self._tree("xl/workbook.xml")
        links = self._tree("xl/_rels/workbook.xml.rels")
        self._targets = {
            link.get(key, "").rpartition("/")[2]: posixpath.normpath(
                posixpath.join("/xl", unquote(link.get("Target", "")))
            )[1:].lower()
            for link in links
            for key in ("Id", "Type")
        }
        self._shared = pl.Series(dtype=pl.String)
        self._unread = self._pieces(
            self._targets.get("sharedStrings", "xl/sharedstrings.xml"), "</si>", _PIECE_BYTES
        )

    def sheets(self) -> list[Sheet]:
        sheets = []
        for sheet in self._book.iterfind("{*}sheets/{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
            load = functools.partial(self._grid, self._targets.get(link, ""))
            sheets.append(Sheet(sheet.get("name", ""), load, "idden" not in sheet.get("state", "")))
        return sheets

    def _entry(self, name: str) -> zipfile.ZipInfo:
        if self._entries[name].file_size > MAX_WHOLE_BYTES:
            raise InputError("the sheet unpacks to more than 2 GB: save it as CSV or Parquet")
        return self._entries[name]

    def _tree(self, name: str) -> ElementTree.Element:
        with self._archive.open(self._entry(name)) as part:
            return ElementTree.parse(part).getroot()

    def _setting(self, element: str, name: str) -> str | None:
        found = self._book.find("{*}" + element)
        return None if found is None else found.get(name, "").replace("true", "1")

    @functools.cached_property
    def _formats(self) -> list[str]:
        name = self._targets.get("styles", "xl/styles.xml")
        if name not in self._entries:
            return []
        styles = self._tree(name)
        codes = {str(number): code for number, code in BUILT_IN.items()}
        for own in styles.iterfind("{*}numFmts/{*}numFmt"):
            codes[own.get("numFmtId", "")] = own.get("formatCode", "")
        return [codes.get(s.get("numFmtId", ""), "") for s in styles.iterfind("{*}cellXfs/{*}xf")]

    def _pieces(self, name: str, end: str, size: int) -> Iterator[str]:
        """A part's XML without namespace prefixes, cut only after `end`."""
        with self._archive.open(self._entries[name]) as part:
            data = part.read(size)
            is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            decoder = codecs.getincrementaldecoder("utf-16" if is_wide else "utf-8")("replace")
            held = decoder.decode(data)
            prefix = re.search(r"<(\w+:)(?:worksheet|sst)\b", held[:4096])
            while data:
                data = part.read(size)
                if prefix:
                    held = held.replace(f"<{prefix[1]}", "<").replace(f"</{prefix[1]}", "</")
                whole, found, rest = held.rpartition(end) if data else (held, "", "")
                if len(rest) > _LONGEST_ROW:
                    raise zipfile.BadZipFile
                if whole:
                    yield whole + found
                held = rest + decoder.decode(data)

    def _shared_strings(self, places: pl.Series) -> pl.Series:
        """Reads no further than needed, since the rest may belong to a huge other sheet."""
        while (places >= self._shared.len()).any():
            xml = next(self._unread, None)
            if xml is None:
                raise zipfile.BadZipFile
            items = pl.Series([xml]).str.replace_all(r"<si(\s[^>]*|/)>", "<si>").str.split("<si>")
            self._shared.append(_strings(items.explode()[1:]))
        return self._shared.gather(places)

    def _valued(self, cells: pl.DataFrame) -> pl.DataFrame:
        kind, value = pl.col("kind"), pl.col("value")
        number = pl.when(kind == "n").then(value.str.strip_chars().cast(pl.Float64, strict=False))
        places = cells.select(pl.when(kind == "s").then(value.str.strip_chars().replace("", None)))
        inline = _strings(cells["inline"].str.splitn("<is>", 2).struct[1])
        values = cells["value"]
        if (escaped := values.str.contains("[&<]|_x").arg_true()).len():
            values = values.scatter(escaped, list(map(_unescaped, values[escaped])))
        cells = cells.with_columns(values, number=number)
        text = (
            pl.when(kind == "s")
            .then(self._shared_strings(places.to_series().cast(pl.UInt32)))
            .when(kind == "b")
            .then(value.replace({"0": "false", "1": "true"}))
            .when(kind == "d")
            .then(value.str.replace("T", " ").str.replace(r"( 00:00:00(\.0+)?)?Z?$", ""))
            .when(pl.col("number").is_null())
            .then(pl.coalesce(inline, value))
        )
        # A formula whose result is empty text says that it is text.
        is_empty = (value.fill_null("") == "") & (kind != "str") & inline.is_null()
        return cells.select(
            "row",
            "column",
            text.alias("text"),
            "number",
            "style",
            (pl.col("is_formula") & is_empty).alias("uncalculated"),
            "is_formula",
        )

    def _with_placeholders(self, cells: pl.DataFrame) -> pl.DataFrame:
        """Marks the zeros that a script stores for formulas, leaving them to be calculated."""
        asks = self._setting("calcPr", "fullCalcOnLoad")
        is_put_off = asks == "1" or self._setting("calcPr", "calcOnSave") == "0"
        if "xl/calcchain.xml" in self._entries or not (is_put_off or asks is None):
            return cells
        is_zero = pl.col("number").eq_missing(0) | pl.col("uncalculated")
        columns = cells.filter("is_formula").group_by("column").agg(zeros=is_zero.all())
        # A script that gives most columns their results has calculated the zeros too.
        if columns["zeros"].sum() < columns.height * (0.5 if is_put_off else 1):
            return cells
        in_zeros = pl.col("column").is_in(columns.filter("zeros")["column"].to_list())
        return cells.with_columns(pl.col("uncalculated") | (pl.col("is_formula") & in_zeros))

    def _grid(self, name: str, top_only: bool) -> Grid:
        if "worksheets/" not in name and name in self._entries and "sheets/" in name:
            return Grid(pl.DataFrame())  # a chart
        if not top_only:
            self._entry(name)
        parts, addresser, is_complete = [], _Addresser(), False
        for xml in self._pieces(name, "</row>", _TOP_BYTES if top_only else _PIECE_BYTES):
            is_complete = is_complete or "</worksheet>" in xml[-4096:]
            cells = None if re.search(r"<c[>/\t\r\n]", xml) else _cells(xml)
            if cells is None or cells["address"].has_nulls():
                xml = re.sub(r"<c\s", "<c ", re.sub(r"<(row|c)\b([^>]*)>", addresser, xml))
                cells = _cells(xml)
            parts.append(self._valued(cells))
            if top_only:
                break
        if not (is_complete or top_only):
            raise zipfile.BadZipFile
        cells = self._with_placeholders(pl.concat(parts)).select(CELLS.names())
        return laid_out(cells, self._formats, self._setting("workbookPr", "date1904") == "1")
