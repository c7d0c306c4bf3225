"""Bytes to typed tables and back. Nothing here knows of inventory."""

from ssjax.tables._dates import (
    DAYS,
    PER_YEAR,
    TIME_OF_DAY,
    gaps,
    length_in,
    month_number,
    parse_dates,
    period_label,
    period_numbers,
    spacing,
)
from ssjax.tables._frames import extended, frame_like, frame_table, is_path
from ssjax.tables._header import Headings
from ssjax.tables._numbers import Cells, NumberReader
from ssjax.tables._opening import Layout, kept, read_tables
from ssjax.tables._parquet import parquet_files, partition_keys, partition_tables, required_files
from ssjax.tables._table import Table
from ssjax.tables._words import (
    CURRENCIES,
    TIME_UNITS,
    rate_unit,
    squashed,
    time_unit,
    without_fillers,
    without_measures,
    words,
)
from ssjax.tables._writing import (
    check_destination,
    check_height,
    has_row_limit,
    has_types,
    replacing,
    write_delimited,
    write_file,
    write_parquet,
)
from ssjax.tables.formats import letter

__all__ = [
    "CURRENCIES",
    "DAYS",
    "PER_YEAR",
    "TIME_OF_DAY",
    "TIME_UNITS",
    "Cells",
    "Headings",
    "Layout",
    "NumberReader",
    "Table",
    "check_destination",
    "check_height",
    "extended",
    "frame_like",
    "frame_table",
    "gaps",
    "has_row_limit",
    "has_types",
    "is_path",
    "kept",
    "length_in",
    "letter",
    "month_number",
    "parquet_files",
    "parse_dates",
    "partition_keys",
    "partition_tables",
    "period_label",
    "period_numbers",
    "rate_unit",
    "read_tables",
    "replacing",
    "required_files",
    "spacing",
    "squashed",
    "time_unit",
    "without_fillers",
    "without_measures",
    "words",
    "write_delimited",
    "write_file",
    "write_parquet",
]
