"""The rules of CONTRIBUTING.md that the import check does not cover."""

import ast
import importlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = [path.parent for path in ROOT.glob("ssjax/**/__init__.py")]


def test_no_package_holds_more_than_18_files():
    sizes = {folder.name: sum(path.is_file() for path in folder.iterdir()) for folder in PACKAGES}
    assert not {name: size for name, size in sizes.items() if size > 18}


def test_every_package_is_on_the_map():
    page = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
    assert not [folder.name for folder in PACKAGES if f"{folder.name}/`" not in page]


@pytest.mark.parametrize("name", ["ssjax", "ssjax.catalog", "ssjax.simulation"])
def test_a_lazy_package_shows_type_checkers_the_names_that_it_loads(name):
    package = importlib.import_module(name)
    tree = ast.parse(Path(package.__file__).read_text(encoding="utf-8"))
    (block,) = (node for node in tree.body if isinstance(node, ast.If))
    shown = {alias.asname for node in block.body for alias in node.names} - {None}
    loaded = " ".join([*package._EXPORTS.values(), *getattr(package, "_MODELS", ())]).split()
    assert shown == set(loaded)
    assert all(hasattr(package, name) for name in loaded)
