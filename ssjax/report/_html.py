"""Pieces of a page that needs no network. Every text is escaped here."""

import base64
import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from html import escape
from importlib import resources

import numpy as np

# They are joined into one script, and each may use those before it.
_SCRIPTS = "dom data fields query replay draw charts reasons detail table controls main"


def asset(name: str) -> str:
    return resources.files("ssjax.report").joinpath("assets", name).read_text(encoding="utf-8")


def _hashed(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


def page(title: str, body: Iterable[str]) -> Iterator[str]:
    """The browser is told to run this style and script alone, and to fetch nothing."""
    style = asset("page.css")
    script = '"use strict";\n' + "".join(asset(f"{name}.js") for name in _SCRIPTS.split())
    policy = (
        f"default-src 'none'; style-src {_hashed(style)}; script-src {_hashed(script)}; "
        "base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"
    )
    yield (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f"{tag('title', title)}<style>{style}</style></head><body>\n"
    )
    yield from body
    yield f"<script>{script}</script></body></html>\n"


def header(title: str, sections: dict[str, str]) -> str:
    links = "".join(f'<a href="#{key}">{escape(name)}</a>' for key, name in sections.items())
    return f'<header>{tag("h1", title)}<nav aria-label="Sections">{links}</nav></header>\n'


def section(key: str, heading: str, body: str) -> str:
    return f'<section id="{key}">{tag("h2", heading)}{body}</section>\n'


def amount(value: float | None) -> str:
    if value is None or np.isnan(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:,.2f}"


def share(value: float | None) -> str:
    return "" if value is None or np.isnan(value) else f"{value:.1%}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def tag(name: str, text: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"


def isolated(text: str) -> str:
    """A user's text, whose direction cannot reorder what stands beside it."""
    return escape(text, quote=False) if text.isascii() else tag("bdi", text)


def cards(figures: dict[str, str]) -> str:
    inner = "".join(f"<div>{tag('dt', name)}{tag('dd', x)}</div>" for name, x in figures.items())
    return f'<dl class="cards">{inner}</dl>\n'


def table(caption: str, headers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(tag("th", header) for header in headers)
    body = "".join(f"<tr>{''.join(tag('td', cell) for cell in row)}</tr>\n" for row in rows)
    return (
        f'<div class="scroll" role="region" tabindex="0" aria-label="{escape(caption)}"><table>'
        f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
    )


def bars(caption: str, values: dict[str, float], shown: Callable[[float], str]) -> str:
    longest = max(values.values(), default=0) or 1
    inner = "".join(
        f'{tag("span", name)}<svg aria-hidden="true">'
        f'<rect height="100%" rx="2" width="{max(value / longest, 0):.1%}"/></svg>'
        + tag("span", shown(value))
        for name, value in values.items()
    )
    return f'<figure>{tag("figcaption", caption)}<div class="bars">{inner}</div></figure>\n'


def folded(summary: str, inner: str) -> str:
    """What a browser lays out only when it is opened. Both arguments are markup."""
    return f"<details><summary>{summary}</summary>{inner}</details>\n"
