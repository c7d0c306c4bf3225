"""Finds a run of periods among the headers of a table."""

import itertools
import re
from collections.abc import Hashable, Sequence

from ssjax._log import Log
from ssjax.tables._languages import COMMON, ENGLISH, joined, tokens
from ssjax.tables._words import time_unit
from ssjax.tables.dates._reading import DateStyle
from ssjax.tables.dates._timeline import header_texts, read_headers
from ssjax.tables.dates._yearless import SIGNED, Run, is_next_week, is_now, is_period, offset_of

_SERIES = {"sales", "demand", "usage", "qty", "quantity", "history", "hist", "forecast", "fcst"}


def _groups(keys: Sequence[Hashable]) -> list[range]:
    """The runs of three or more neighbours that have one key."""
    groups = [list(group) for _, group in itertools.groupby(range(len(keys)), keys.__getitem__)]
    return [range(group[0], group[-1] + 1) for group in groups if len(group) > 2]


def _caption(text: str) -> tuple[tuple[str, ...], str]:
    """The words that would stay from one period's header to the next, and what would change."""
    rest = [word for word in tokens(text) if not word.isdecimal()]
    if is_now(text) or offset_of(text, ENGLISH):
        return (), "now"
    if rest and is_period(rest[-1]) and (SIGNED.fullmatch(text) or re.search(r"^\D* [a-z]$", text)):
        return tuple(rest[:-1]), "now"
    changing = "#" * min(len(re.findall(r"\d+", text)), 3)
    for code in (*ENGLISH, *COMMON):
        if not rest or set(rest) <= _SERIES:
            break
        kinds = {word: joined(code, True).meanings.get((word,), ("?",))[0] for word in rest}
        changing += "M" if "name" in kinds.values() else ""
        rest = [word for word in rest if kinds[word] not in ("name", "")]
    return tuple(rest), changing


def _are_periods(labels: Sequence[str], captions: Sequence[tuple[tuple[str, ...], str]]) -> bool:
    if not all(changing for _, changing in captions):
        return False
    texts, stem = header_texts(labels), captions[0][0]
    is_named = not stem or any(is_period(word) or word in _SERIES for word in stem)
    run = read_headers(labels, DateStyle(), None, Log())
    if not isinstance(run, Run):
        days = sorted(date.day for date in run[1] if date)
        return max(b - a for a, b in itertools.pairwise(days)).days < 800
    if run.times is not None or (run.unit and run.doubt.startswith("repeat")):
        return is_named or run.unit is not None
    numbers = [re.findall(r"\d+", text) for text in texts]
    if any(len(own) != 1 for own in numbers) or len({re.sub(r"\d+", "", t) for t in texts}) > 1:
        return False
    counts = itertools.pairwise(int(own[0]) for own in numbers)
    in_step = all(abs(a - b) == 1 or (min(a, b) == 1 and max(a, b) > 3) for a, b in counts)
    return in_step and (is_named or any(time_unit(word, abroad=True) for word in stem))


def dated_runs(names: Sequence[str]) -> list[list[str]]:
    """The runs of at least three neighbouring headers that are periods, the longest first."""
    runs: list[list[str]] = []
    texts = header_texts(names)
    captions = list(map(_caption, texts))
    # The digits alone group the months of a language too rare for `_caption`.
    digits = [tuple(len(n) // 3 for n in re.findall(r"\d+", text)) or text for text in texts]
    for group in sorted(dict.fromkeys(_groups(captions) + _groups(digits)), key=len, reverse=True):
        first, end = group.start, group.stop
        is_new = not any(name in run for run in runs for name in names[first:end])
        if is_new and _are_periods(names[first:end], captions[first:end]):
            # A year above the weeks may begin a few columns late.
            while first and digits[first - 1] == (0,) and 1 in digits[group.start]:
                if not is_next_week(texts[first - 1], texts[first]):
                    break
                first -= 1
            runs.append(list(names[first:end]))
    return runs


def dated_run(names: Sequence[str]) -> list[str]:
    """The longest such run, if there is one."""
    return next(iter(dated_runs(names)), [])
