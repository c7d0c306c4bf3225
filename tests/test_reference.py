"""Every public name is in the reference manual, with a docstring that is complete."""

import dataclasses
import enum
import functools
import inspect
import pkgutil
import re
import runpy
import typing
from pathlib import Path

import griffe
import pytest

import ssjax
from ssjax._records import Inputs, Record

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "docs" / "reference"


def public(module):
    for name in module.__all__:
        found = getattr(module, name)
        if inspect.ismodule(found):
            yield from public(found)
        else:
            yield f"{module.__name__}.{name}", found


def records_in(annotation):
    """The result records that a value of this type is, or holds."""
    if inspect.isclass(annotation) and issubclass(annotation, Record):
        if not issubclass(annotation, Inputs):
            yield annotation
            for field in dataclasses.fields(annotation):
                yield from records_in(field.type)
    else:
        for argument in typing.get_args(annotation):
            yield from records_in(argument)


def home(found):
    return f"{found.__module__}.{found.__qualname__}"


PUBLIC = dict(public(ssjax))
RESULTS = {
    home(record): record
    for function in filter(inspect.isfunction, PUBLIC.values())
    for record in records_in(inspect.signature(function).return_annotation)
    if not any(record is found for found in PUBLIC.values())
}


@functools.cache
def entries():
    expand = runpy.run_path(str(REFERENCE / "_build.py"))["on_page_markdown"]
    pages = "\n".join(expand(page.read_text("utf-8")) for page in REFERENCE.glob("*.md"))
    found = re.findall(r"^::: (\S+)(?:\n +options: \{heading: ([\w.]+))?", pages, re.MULTILINE)
    return [heading or path for path, heading in found]


def sections(found):
    """The parts of its own docstring, by kind. An inherited one does not count."""
    docstring = griffe.Docstring(found.__doc__ or "")
    parsed = docstring.parse("google", warnings=False)
    assert parsed and parsed[0].kind.value == "text", "no summary"
    return {section.kind.value: section.value for section in parsed}


def described(parts, kind):
    return [entry.name.lstrip("*") for entry in parts.get(kind, []) if entry.description]


@pytest.mark.parametrize("name", PUBLIC | RESULTS)
def test_is_on_one_page(name):
    assert entries().count(name) == 1


def test_pages_name_only_what_exists():
    for name in entries():
        pkgutil.resolve_name(name)


@pytest.mark.parametrize("name", [name for name, found in PUBLIC.items() if callable(found)])
def test_docstring_is_complete(name):
    found = PUBLIC[name]
    parts = sections(found)
    assert any(">>> " in text for _, text in parts.get("examples", [])), "no example"
    if inspect.isfunction(found):
        assert "returns" in parts
    if isinstance(found, enum.EnumType):
        expected = list(found.__members__)
    else:
        expected = [name for name in inspect.signature(found).parameters if name[0] != "_"]
    if inspect.isfunction(found) or issubclass(found, Inputs):
        assert sorted(described(parts, "parameters")) == sorted(expected)
    else:
        assert set(expected) <= {*described(parts, "attributes"), *described(parts, "parameters")}


@pytest.mark.parametrize("name", RESULTS)
def test_result_describes_every_field(name):
    record = RESULTS[name]
    fields = {field.name for field in dataclasses.fields(record) if field.name[0] != "_"}
    assert fields <= set(described(sections(record), "attributes"))


@pytest.mark.parametrize("name", [name for name, found in PUBLIC.items() if not callable(found)])
def test_constant_has_a_docstring(name):
    # Python discards the string below an assignment, so it is read from the source.
    assert griffe.load(name, search_paths=[ROOT]).docstring
