"""Which columns hold the stock, and what is in doubt about them."""

from collections.abc import Collection, Iterator

import numpy as np

from ssjax._log import InputError, Log, flag, listed, quoted
from ssjax.catalog.reading._hints import Hints, column_flag, confirm_flag
from ssjax.catalog.reading._sample import Sample
from ssjax.catalog.reading.vocabulary import STOCK
from ssjax.catalog.reading.vocabulary.stocks import kind

STOCK_KEYS = ("stock_item", "stock_location", "stock_supplier")


def _asked(sample: Sample, hints: Hints, field: str) -> list[str]:
    """The columns that --column names. With A+B, they are added up."""
    header = hints.columns.get(field)
    parts = [] if not header else [header] if sample.table.find(header) else header.split("+")
    return [sample.table.require(part.strip(), f"--column {field}") for part in parts]


def stock_like(sample: Sample, free: Collection[str], hints: Hints) -> list[str]:
    """The columns of a log that may hold a figure of stock."""
    asked = [name for field in STOCK for name in _asked(sample, hints, field)]
    return [n for n in free if n in asked or kind(sample.header(n)) not in (None, "bare", "open")]


def _by_kind(sample: Sample, free: Collection[str]) -> dict[str, list[str]]:
    """A column of yes and no is left out, and so is one that repeats another of its kind."""
    found: dict[str, list[str]] = {}
    for name in free:
        own = kind(sample.header(name))
        is_flag = any(
            text.lower() in ("yes", "no", "y", "n", "true", "false")
            for text in sample.values(name)[:3]
        )
        if own and (sample.is_numeric(name) or (own in STOCK and not is_flag)):
            others = found.setdefault(own, [])
            others += [] if any(sample.agree(name, other) for other in others) else [name]
    return found


def _choose(sample: Sample, field: str, names: list[str], log: Log) -> list[str]:
    exact = [name for name in names if name == field == "on_hand"]
    names = exact or list(filter(sample.may_matter, names)) or names[:1]
    if len(names) > 1:
        flags = " or ".join(column_flag(field, name) for name in names[:3])
        log.doubt(
            f"{field} could be any of {listed(names)}: choose with {flags}, or add them up with "
            f"{column_flag(field, '+'.join(names))}"
        )
    return names[:1]


def _doubts(
    sample: Sample, chosen: dict[str, list[str]], spare: dict[str, list[str]], hints: Hints
) -> Iterator[str]:
    """About figures that were left unused, and would change the position."""

    def added(field: str, name: str) -> str:
        return column_flag(field, "+".join([*chosen[field], name]))

    held = next(iter(chosen["on_hand"]), "")
    is_net = kind(sample.header(held)) == "available"
    if not hints.settles("backorders") and not is_net:
        for name in spare.get("promised", ()):
            yield (
                f"column {quoted(name)} may be stock that is owed to customers: add "
                f"{added('backorders', name)} to take it off, or {confirm_flag(name)} not to"
            )
    if "on_order" not in hints.columns and not chosen["on_order"]:
        for name in spare.get("open", ()):
            yield (
                f"column {quoted(name)} may be open orders: add {added('on_order', name)} if they "
                f"are with suppliers, {added('backorders', name)} if they are from customers, or "
                f"{confirm_flag(name)} to leave it unused"
            )
    if not held or "on_hand" in hints.columns or hints.confirms(held):
        return
    owed = [name for name in chosen["backorders"] if sample.may_matter(name)]
    if is_net and owed and "backorders" not in hints.columns:
        yield (
            f"column {quoted(held)} may allow for {quoted(owed[0])} already: add "
            f"{column_flag('backorders')} if so, or {column_flag('on_hand', held)} if not"
        )
    if not (is_net or owed or spare.get("promised") or hints.settles("backorders")):
        for name in spare.get("available", ()):
            if (sample.numbers(name) < sample.numbers(held)).any():
                yield (
                    f"column {quoted(name)} has less than {quoted(held)}: choose the stock that "
                    f"can be sold with {column_flag('on_hand', name)} or "
                    f"{column_flag('on_hand', held)}"
                )
    values = sample.numbers(held)
    is_flag = sample.height >= 10 and np.isin(values[np.isfinite(values)], (0, 1)).all()
    if is_flag and values.any() and sample.header(held).lower().startswith("in"):
        yield (
            f"column {quoted(held)} may only say whether there is stock: add "
            f"{column_flag('on_hand', held)} if it counts units"
        )


def stock_columns(
    sample: Sample, taken: Collection[str], hints: Hints, log: Log, is_alone: bool = False
) -> dict[str, str]:
    """The column of each figure. A further one to add has a key such as "on_order 2".

    In a file of stock `is_alone`, a bare quantity is what is on hand.
    """
    chosen = {field: _asked(sample, hints, field) for field in STOCK}
    taken = {*taken, *(name for names in chosen.values() for name in names)}
    named = _by_kind(sample, [name for name in sample.names if name not in taken])
    for other in ("available", "bare")[: 1 + is_alone]:
        named["on_hand"] = named.get("on_hand") or named.pop(other, [])
    for field in (field for field in STOCK if field not in hints.columns):
        chosen[field] = _choose(sample, field, named.get(field, []), log)
    spare = {
        own: [name for name in names if sample.may_matter(name) and not hints.confirms(name)]
        for own, names in named.items()
    }
    if not chosen["on_hand"] and "on_hand" not in hints.values:
        elsewhere = "" if is_alone else ", or --stock FILE"
        raise InputError(
            f"{'--stock: ' * is_alone}no column for on_hand: add --column on_hand=HEADER{elsewhere}"
            f". {sample.table.headers()}"
        )
    for doubt in _doubts(sample, chosen, spare, hints):
        log.doubt(doubt)
    if not chosen["on_order"] and not hints.settles("on_order"):
        log.warn(
            "There is no column for on_order, so anything that is on its way will be ordered "
            f"again. Add --column on_order=HEADER, or {flag('on_order')} 0 if nothing is."
        )
    if not chosen["backorders"] and not hints.settles("backorders"):
        log.say("There is no column for backorders, so nothing is owed to customers.")
    return {
        f"{field} {number}" if number > 1 else field: name
        for field, names in chosen.items()
        for number, name in enumerate(names, start=1)
    }
