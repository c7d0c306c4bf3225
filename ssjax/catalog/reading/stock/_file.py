"""A file of stock, joined to a catalog's rows by item and location."""

from typing import NamedTuple, Self

import numpy as np
import polars as pl

from ssjax._log import InputError, Log, flag, listed, quoted
from ssjax.catalog.reading._checks import formula_doubts
from ssjax.catalog.reading._hints import Hints, column_flag, confirm_flag
from ssjax.catalog.reading._keys import as_matched, keys_of, named, other_keys, stray_spelling
from ssjax.catalog.reading._matching import candidates, contenders, say_columns
from ssjax.catalog.reading._sample import Sample
from ssjax.catalog.reading._selection import Condition, Selection
from ssjax.catalog.reading.stock._columns import stock_columns
from ssjax.catalog.reading.stock._figures import Stock
from ssjax.catalog.reading.vocabulary import CATALOG, HISTORY, LIMITS, SUPPLY, headings, resembles
from ssjax.tables import NumberReader, Table, read_tables

_OF_A_POLICY = {*LIMITS, *SUPPLY, "lead_time", "purchase_cost"} - {"supplier", "max_level"}


def _key_columns(sample: Sample, columns: dict[str, str], hints: Hints) -> dict[str, str]:
    keyed = other_keys(sample, {"location": "", **columns})
    for field in ("item", "location"):
        if header := hints.columns.get(f"stock_{field}"):
            keyed[field] = sample.table.require(header, f"--column stock_{field}")
        elif header == "":
            keyed.pop(field, None)
    if "item" not in columns or "item" not in keyed:
        field = "stock_item" if "item" in columns else "item"
        raise InputError(
            f"--stock needs a column of item codes in both files: add --column {field}=HEADER"
        )
    return keyed


def _chosen_rows(table: Table, keyed: dict[str, str], hints: Hints) -> Table:
    """The rows at the locations that --where keeps."""
    conditions = [
        condition
        for condition in map(Condition.of, hints.where)
        if "location" in keyed and table.find(condition.header) == keyed["location"]
    ]
    return table.at(np.flatnonzero(Selection(conditions, table).rows(table)))


def _supplier(sample: Sample, columns: dict[str, str], hints: Hints) -> str | None:
    """Its column, unless the catalog has its own."""
    if "supplier" in columns or (header := hints.columns.get("stock_supplier")) == "":
        return None
    if header:
        return sample.table.require(header, "--column stock_supplier")
    names = candidates(sample, SUPPLY, sample.names).get("supplier", [])
    return next(iter(contenders(sample, "supplier", names)), None)


def _point_out_unused(sample: Sample, used: list[str], settled: set[str], log: Log) -> None:
    for name in (name for name in sample.names[:200] if name not in used):
        for field in sorted(_OF_A_POLICY - settled):
            if resembles(name, CATALOG[field]) and sample.may_matter(name):
                log.warn(
                    f"Column {quoted(name)} of the stock file is not used. For its {field}, make "
                    "that file the catalog, and give any sales with --history."
                )


class StockFile(NamedTuple):
    rows: pl.DataFrame  # each key's figures, fault and any supplier
    fields: tuple[str, ...]  # that make a key
    figures: list[str]
    match_codes: str | None

    @classmethod
    def of(cls, columns: dict[str, str], hints: Hints, match_codes: str | None, log: Log) -> Self:
        """For a catalog with these `columns`."""
        assert hints.stock
        names = headings(HISTORY | SUPPLY, hints.columns, of_stock=True)
        table = Table.joined(list(read_tables(hints.stock.file, names, hints.stock.layout, log)))
        if table.frame.is_empty():
            raise InputError("--stock: the file has a header and no rows")
        keyed = _key_columns(Sample(table), columns, hints)
        sample = Sample(table := _chosen_rows(table, keyed, hints))
        own = stock_columns(sample, keyed.values(), hints, log, is_alone=True)
        for doubt in formula_doubts(sample, list(own.values()), hints):
            log.doubt(doubt)
        groups = {key: [name] for key, name in own.items()}
        stock = Stock.of(table, own, NumberReader(hints.decimal, log).read(table, groups), hints)
        faults = {row: f"--stock: {note}" for row, note in (stock.faults | table.faults).items()}
        fields = tuple(field for field in keyed if field in columns)
        keys = keys_of(table, {field: keyed[field] for field in fields})
        assert keys is not None
        rows = pl.DataFrame(stock.figures).with_columns(
            key=as_matched(keys, match_codes),
            fault=pl.Series(list(map(faults.get, range(keys.len()))), dtype=pl.String),
        )
        if supplier := _supplier(sample, columns, hints):
            rows, own = (
                rows.with_columns(supplier=table.text(supplier)),
                own | {"supplier": supplier},
            )
        say_columns("Columns of the stock", keyed | own, log)
        settled = {*columns, *hints.columns, *hints.values}
        _point_out_unused(sample, [*keyed.values(), *own.values()], settled, log)
        log.count("Rows of stock without an item code, left out", keys.null_count())
        rows = _one_row_a_key(
            rows.drop_nulls("key"), list(stock.figures), keyed["item"], hints, log
        )
        return cls(rows, fields, list(stock.figures), match_codes)

    def of_rows(self, table: Table, columns: dict[str, str], hints: Hints, log: Log) -> Stock:
        keys = keys_of(table, {field: columns[field] for field in self.fields})
        assert keys is not None
        matched = as_matched(keys, self.match_codes)
        rows = matched.to_frame("key").join(self.rows, "key", "left", maintain_order="left")
        strays = self.rows["key"].filter(~self.rows["key"].is_in(matched.drop_nulls().implode()))
        is_absent = rows["found"].is_null().to_numpy()
        lacking = keys.filter(is_absent).drop_nulls()
        if not self.match_codes and (doubt := stray_spelling(lacking, strays)):
            log.doubt(doubt)
        elif table.is_whole and rows.height and is_absent.all():
            raise InputError(
                f"--stock: none of its codes ({listed(map(named, strays), 3)}) is among the "
                f"catalog's ({listed(map(named, lacking), 3)})"
            )
        if table.is_whole:
            log.count("Items of the stock file without a policy, left out", strays.len())

        figures = {
            field: np.where(is_absent, hints.values.get(field, np.nan), rows[field].to_numpy())
            for field in self.figures
        }
        faults = {row: rows["fault"][row] for row in rows["fault"].is_not_null().arg_true()}
        if unset := [f"{flag(field)} 0" for field in self.figures if field not in hints.values]:
            note = f"the item is not in the stock file: add {' '.join(unset)} if it has none"
            faults |= dict.fromkeys(np.flatnonzero(is_absent).tolist(), note)
        joined = {field: pl.Series(values, nan_to_null=True) for field, values in figures.items()}
        supplier = {"supplier": rows["supplier"]} if "supplier" in rows.columns else {}
        return Stock(figures, faults, supplier | joined)

    def shared_rows(self, table: Table, columns: dict[str, str], log: Log) -> dict[int, str]:
        """Notes for rows that would each count the same stock as their own."""
        keys = keys_of(table, {field: columns[field] for field in self.fields})
        assert keys is not None
        rows = (as_matched(keys, self.match_codes).is_duplicated() & keys.is_not_null()).arg_true()
        if rows.len() and "location" in columns and "location" not in self.fields:
            log.doubt(
                f"items are at several of {quoted(columns['location'])}, and the stock file does "
                "not say which: add --column stock_location=HEADER, or keep one with --where"
            )
        return dict.fromkeys(rows, "the item has several rows, and only one figure of stock")


def _one_row_a_key(
    rows: pl.DataFrame, figures: list[str], item: str, hints: Hints, log: Log
) -> pl.DataFrame:
    repeated = rows["key"].filter(rows["key"].is_duplicated()).unique(maintain_order=True)
    if repeated.len() and hints.confirms(item):
        log.say("An item's rows in the stock file are added up.")
    elif repeated.len():
        log.doubt(
            f"the stock file has {listed(map(named, repeated), 3)} on several rows: add "
            f"{confirm_flag(item)} to add them up, as for bins or lots, or name the locations with "
            f"{column_flag('location', 'HEADER')} and {column_flag('stock_location', 'HEADER')}"
        )
    return rows.group_by("key", maintain_order=True).agg(
        pl.col(figures).sum(), pl.exclude(figures).drop_nulls().first(), found=True
    )
