"""A catalog's parts as items. None is given out while a doubt stands."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ssjax._log import Log
from ssjax.catalog._forecasting import Models, learnt_ahead
from ssjax.catalog._items import Items
from ssjax.catalog._settings import Fit, Settings
from ssjax.catalog.reading import CatalogReader, catalog_tables, open_catalog
from ssjax.tables import Table, kept


class Watch(NamedTuple):
    """Who hears of a run's size before it is solved."""

    on_rows: Callable[[int], None] | None = None  # the usable rows of each part
    on_height: Callable[[int], None] | None = None  # all the rows, which may take an extra pass


def items_of(
    reader: CatalogReader,
    tables: Iterator[Table],
    fit: Fit,
    models: Callable[[], Models],
    log: Log,
) -> Iterator[Items]:
    """`models` is asked only for a catalog in several parts, once the first is free of doubts."""
    while True:
        with log.reading():
            if (table := next(tables, None)) is None:
                break
            part = reader.read(table, log)
            part.given.require(*reader.needs(part))
            items = Items(part, fit, log)
        log.flush()
        yield items.fitted({} if table.is_whole else models())
    reader.duplicates.report(log)


def read_parts(
    source: Any, settings: Settings, log: Log, watch: Watch | None = None
) -> Iterator[Items]:
    on_rows, on_height = watch or Watch()
    with kept(source) as readable:

        def tables(log: Log = log) -> Iterator[Table]:
            return catalog_tables(readable, settings.layout, settings.hints, log)

        with log.reading():
            reader, parts = open_catalog(tables, settings.hints, settings.past, log)
        models = functools.cache(lambda: learnt_ahead(reader, tables(Log()), settings.fit))
        for items in items_of(reader, parts, settings.fit, models, log):
            if on_height:
                every = (
                    [items.table] if items.table.is_whole else map(reader.rows_of, tables(Log()))
                )
                on_height(sum(table.frame.height for table in every))
                on_height = None
            if on_rows:
                on_rows(int(items.table.usable.sum()))
            yield items
