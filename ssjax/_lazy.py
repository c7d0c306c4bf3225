"""Packages whose names are imported when they are first used."""

import importlib
from collections.abc import Callable


def loader(package: str, exports: dict[str, str]) -> Callable[[str], object]:
    """A package's `__getattr__`, from the names that each of its modules offers."""

    def load(name: str) -> object:
        for module, names in exports.items():
            if name in names.split():
                return getattr(importlib.import_module(f"{package}.{module}"), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return load
