"""Flags that are kept in a TOML file."""

import dataclasses
import datetime
import json
import os
import tomllib
from pathlib import Path
from typing import Any, TypeVar, get_args

from ssjax._log import InputError, flag
from ssjax.catalog.options._files import RIVALS, FileOptions, as_share, is_given
from ssjax.catalog.options._tasks import BacktestOptions, OrderOptions, PlanOptions

VERSION = 1

_AnyOptions = TypeVar("_AnyOptions", bound=FileOptions)
_FILES = ("history", "in_stock", "past_orders", "stock")
_TYPES = {
    field.name: field.type
    for kind in (OrderOptions, BacktestOptions, PlanOptions)
    for field in dataclasses.fields(kind)
}


def _kinds(annotation: Any) -> set[Any]:
    """The types that an option may have, such as float, list[str] and None."""
    inner = get_args(annotation)
    return (
        {annotation}.union(*map(_kinds, inner))
        if inner and annotation != list[str]
        else {annotation}
    )


def coerced(name: str, value: Any) -> Any:
    """A value from a file or a keyword, in the form that its flag would give."""
    if value is None or name not in _TYPES:
        return value
    kinds = _kinds(get_args(_TYPES[name])[0])
    if list[str] in kinds:
        values = [value] if isinstance(value, str) else value
        if isinstance(values, list | tuple) and all(isinstance(part, str) for part in values):
            return list(values)
        raise InputError(f"{flag(name)} must be text or a list of texts, but is {value!r}")
    if str in kinds and isinstance(value, os.PathLike | int | datetime.date):
        return os.fspath(value) if isinstance(value, os.PathLike) else str(value)
    if float in kinds or int in kinds:
        try:
            number = as_share(value) if isinstance(value, str) else float(value)
            if isinstance(value, bool) or (int in kinds and number % 1):
                raise ValueError
        except (TypeError, ValueError):
            raise InputError(f"{flag(name)} must be a number, but is {value!r}") from None
        return int(number) if int in kinds else number
    return value


def _read(path: Path) -> dict[str, Any]:
    try:
        found = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(error.strerror or str(error)) from None
    except ValueError as error:
        raise InputError(f"the file is not TOML in UTF-8 ({error})") from None
    if (version := found.pop("version", VERSION)) != VERSION:
        raise InputError(
            f"the file has version {version!r}, and this ssjax reads version {VERSION}"
        )
    flags = {}
    for key, value in found.items():
        name = key.replace("-", "_")
        if name not in _TYPES or name == "settings":
            raise InputError(f"{key!r} is not a flag")
        flags[name] = value = coerced(name, value)
        if str in _kinds(_TYPES[name]) and not isinstance(value, str):
            raise InputError(f"{key} must be text, but is {value!r}")
        # A file is found beside the settings, wherever the command is run.
        if name in _FILES and ((path.parent / value).exists() or ":" not in value):
            flags[name] = os.path.normpath(path.parent / value)
    return flags


def with_saved(options: _AnyOptions) -> _AnyOptions:
    """The options, filled in from their settings file. Flags of other commands are passed over."""
    if options.settings is None:
        return options
    try:
        saved = _read(Path(options.settings))
    except InputError as error:
        raise InputError(f"{options.settings}: {error}") from None
    own = {field.name: getattr(options, field.name) for field in dataclasses.fields(options)}
    given = {name for name, value in own.items() if is_given(value)}
    given = given.union(*(rivals for rivals in RIVALS if given & set(rivals)))
    taken = {name: value for name, value in saved.items() if name in own.keys() - given}
    for name in ("column", "confirm", "where"):
        # What the command says of a field or a column replaces what the file says of it.
        subjects = set(map(_subject, own[name] or ()))
        kept = [text for text in saved.get(name, ()) if _subject(text) not in subjects]
        taken[name] = [*kept, *(own[name] or ())] or None
    return dataclasses.replace(options, **taken, settings=None)


def _subject(text: str) -> str:
    return text.partition("=")[0].rstrip("! ").lower()


def as_toml(options: FileOptions, path: Path) -> str:
    """The flags that were given, for a settings file at `path`."""
    lines = [
        "# Flags for ssjax: add --settings and this file's name to any command.",
        f"version = {VERSION}",
    ]
    for field in dataclasses.fields(options):
        if is_given(value := getattr(options, field.name)):
            if field.name in _FILES and os.path.exists(value):
                value = _from_folder(Path(value).absolute(), path.absolute().parent)
            text = json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
            lines.append(f"{field.name.replace('_', '-')} = {text}")
    return "\n".join(lines) + "\n"


def _from_folder(file: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(file, folder)).as_posix()
    except ValueError:  # on another drive
        return str(file)
