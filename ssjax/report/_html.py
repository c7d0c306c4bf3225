"""Pieces of a page that needs no script and no network. Every text is escaped here."""

from collections.abc import Callable, Iterable, Sequence
from html import escape

_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;color:#1c2430;background:#fff;max-width:60rem;
margin:2rem auto;padding:0 1rem;overflow-wrap:anywhere}
h1{font-size:1.6rem}h2{font-size:1.15rem;margin-top:2.2rem;border-bottom:1px solid #d5dae1}
.cards,.charts{display:flex;flex-wrap:wrap;gap:1rem 2rem}
.cards div{background:#f1f5fa;padding:.6rem 1rem;border-radius:6px;flex:1 1 8rem}
.cards b{display:block;font-size:1.35rem}
figure{margin:0;flex:1 1 24rem}figcaption{font-weight:600;margin:.5rem 0}
.bars{display:grid;grid-template-columns:auto 1fr auto;gap:.25rem .6rem;align-items:center}
.bars i{display:block;height:1rem;background:#1f6fb2;print-color-adjust:exact}
.bars span:nth-child(3n){text-align:right}
table{border-collapse:collapse;width:100%;font-variant-numeric:tabular-nums}
th,td{padding:.2rem .6rem;text-align:right;border-bottom:1px solid #e6e9ee;overflow-wrap:normal}
tr>:first-child,.words tr>*{text-align:left;overflow-wrap:anywhere}
.words td{min-width:7rem}
.warning{color:#a04400}pre{white-space:pre-wrap}
"""


def page(title: str, body: Iterable[str]) -> Iterable[str]:
    yield (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; style-src 'unsafe-inline'\">"
        f"{tag('title', title)}<style>{_STYLE}</style></head><body>{tag('h1', title)}\n"
    )
    yield from body
    yield "</body></html>\n"


def tag(name: str, text: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"


def cards(figures: dict[str, str]) -> str:
    inner = "".join(
        f"<div>{tag('b', value)}{escape(name)}</div>" for name, value in figures.items()
    )
    return f'<div class="cards">{inner}</div>\n'


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "") -> str:
    lines = ["".join(tag("th", header) for header in headers)]
    lines += ["".join(tag("td", cell) for cell in row) for row in rows]
    return f'<table class="{kind}">' + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"


def bars(caption: str, values: dict[str, float], shown: Callable[[float], str]) -> str:
    longest = max(values.values(), default=0) or 1
    inner = "".join(
        f'{tag("span", name)}<span><i style="width:{max(value / longest, 0):.1%}"></i></span>'
        + tag("span", shown(value))
        for name, value in values.items()
    )
    return f'<figure>{tag("figcaption", caption)}<div class="bars">{inner}</div></figure>\n'


def folded(summary: str, lines: Iterable[str]) -> str:
    """Plain lines that a browser lays out only when they are opened."""
    text = "\n".join(lines)
    return f"<details>{tag('summary', summary)}{tag('pre', text)}</details>\n"
