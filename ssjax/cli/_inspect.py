"""`ssjax inspect`."""

import dataclasses
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path

from ssjax._log import Log
from ssjax.catalog import OrderOptions, as_toml, catalog_settings, inspect_catalog, speaks_of_stock
from ssjax.cli._display import print_table
from ssjax.cli._messages import printable, tell
from ssjax.tables import check_destination, replacing


def _print_list(title: str, lines: Iterable[str]) -> None:
    if lines := list(lines):
        print(f"\n{title}")
        print(textwrap.indent("\n".join(map(printable, lines)), "  "))


def _print_roles(title: str, roles: Sequence[tuple[str, str, str]]) -> None:
    width = max((len(printable(role[0])) for role in roles), default=0)
    _print_list(
        title,
        (
            f"{printable(c):<{width}}  {field}{f' ({unit})' * bool(unit)}"
            for c, field, unit in roles
        ),
    )


def run_inspect(file: str, options: OrderOptions, output: Path | None) -> int:
    if output:
        check_destination(output, [file], (".toml",))
    log = Log()
    found = inspect_catalog(file, catalog_settings(options, speaks_of_stock(options)), log)
    print(printable(f"{'Standard input' if file == '-' else file}: {found.rows:,} rows to solve"))
    _print_roles("Columns", found.roles)
    _print_roles("Columns of the history", found.history_roles)
    facts = [
        f"Warning: {text}" if warns else text
        for text, warns in log.lines.items()
        if not text.startswith("Columns:") and not text.startswith("Columns of the history:")
    ]
    if found.history:
        facts.insert(0, f"The dated columns are taken as the history: --history {found.history!r}")
    _print_list("How it is read", [*facts, *(f"{what}: {n:,}." for what, n in log.counts.items())])
    if found.items.height:
        print("\nThe first items, with demand, costs and lead times in periods")
        print_table(found.items)
    _print_list(f"Rows that cannot be solved: {found.faulty:,}", found.faults)
    _print_list("Still needed", (found.lacking or "").split("; ") if found.lacking else ())
    _print_list(
        "Doubts, each of which stops a run", (f"{n}. {d}" for n, d in enumerate(log.doubts, 1))
    )
    if not log.doubts:
        print("\nNothing is in doubt.")
    if output:
        options = dataclasses.replace(options, history=options.history or found.history)
        with replacing(output) as settings:
            settings.write(as_toml(options, output).encode())
        tell(f"Wrote {output}.")
    return 0
