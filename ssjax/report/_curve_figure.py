"""The curve as a picture that needs no script.

Places are percentages of the plot, so it fits any width while its text keeps its size.
"""

from collections.abc import Iterator

import numpy as np

from ssjax.report import _html as html
from ssjax.report._curve import Frontier, Point


def _ticks(least: float, most: float) -> np.ndarray:
    """At most seven round numbers that cover the range."""
    rough = (most - least) / 5
    step = min(x for x in 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10]) if x >= rough)
    return step * np.arange(np.floor(least / step + 1e-9), np.ceil(most / step - 1e-9) + 1)


def _short(value: float) -> str:
    size, suffix = next(
        x for x in ((1e9, "B"), (1e6, "M"), (1e3, "K"), (1, "")) if value >= x[0] or not x[1]
    )
    return f"{value / size:.4g}{suffix}"


def _plot(frontier: Frontier, marks: dict[str, Point], label: str) -> Iterator[str]:
    rates, stocks = np.array([*frontier.points, *marks.values()]).T
    least = min(1 - 1.03 * (1 - rates.min()), 0.99)
    across, up = _ticks(least, 1.0), _ticks(0.0, 1.05 * stocks.max() or 1.0)

    def place(rate: float, stock: float) -> tuple[float, float]:
        x = 100 * (rate - least) / (1 - least)
        return round(x, 2), round(100 - 100 * stock / up[-1], 2)

    yield f'<div class="plot tall"><svg role="img" aria-label="{label} against fill rate">'
    for stock in up:
        y = place(1, stock)[1]
        yield f'<line class="grid" x2="100%" y1="{y}%" y2="{y}%"/>'
        yield f'<text y="{y}%" dx="-8" dy="4" text-anchor="end">{_short(stock)}</text>'
    for rate in across[across >= max(least, 0)]:
        x = place(rate, 0)[0]
        yield f'<text x="{x}%" y="100%" dy="18" text-anchor="middle">{100 * rate:.4g}%</text>'
    yield f'<text class="axis" dx="-44" dy="-16">{label}</text>'
    yield '<text class="axis" x="50%" y="100%" dy="36" text-anchor="middle">Fill rate</text>'
    line = " ".join("{},{}".format(*place(*point)) for point in frontier.points)
    yield '<svg viewBox="0 0 100 100" preserveAspectRatio="none">'
    yield f'<polyline class="frontier" points="{line}"/></svg>'
    for point in frontier.points:
        yield '<circle class="step" cx="{}%" cy="{}%" r="2.5"/>'.format(*place(*point))
    for name, point in marks.items():
        (x, y), kind = place(*point), "current" if name == "Today" else "new"
        # The higher point has its name above it and the other below, so that they never meet.
        is_above = name == max(marks, key=lambda other: marks[other].stock)
        side = 'text-anchor="end" dx="-9"' if is_above and x > 15 else 'dx="9"'
        side = 'text-anchor="middle" dx="4"' if not is_above and x > 92 else side
        yield f'<circle class="mark {kind}" cx="{x}%" cy="{y}%" r="6.5"/>'
        rise = -8 if is_above or y > 92 else 23
        yield f'<text class="name {kind}" x="{x}%" y="{y}%" dy="{rise}" {side}>{name}</text>'
    yield "</svg></div>"


def curve_figure(frontier: Frontier) -> Iterator[str]:
    label = "Stock value" if frontier.is_priced else "Holding cost"
    marks = ({"Today": frontier.today} if frontier.today else {}) | {"ssjax": frontier.new}
    yield f'<figure id="curve">{html.tag("figcaption", f"{label} against fill rate")}'
    yield from _plot(frontier, marks, label)

    def stock(point: Point) -> str:
        if frontier.is_exact:
            return html.amount(point.stock)
        return f"about {html.amount(float(f'{point.stock:.3g}'))}"

    said = (
        f"{name} fills {html.share(point.fill_rate)} with a {label.lower()} of {stock(point)}."
        for name, point in marks.items()
    )
    yield html.tag("p", " ".join([*said, frontier.notes[0]]), "aside")
    meaning = (
        "Each point of the curve meets an overall fill rate at the least cost of holding and "
        "ordering. A policy can lie below it by ordering more often, and above it by guarding "
        "items whose stockouts are dear. All are expected under the model, and none is a replay."
    )
    rows = [("Curve", point) for point in frontier.points] + list(marks.items())
    cells = [(name, html.share(x.fill_rate), stock(x)) for name, x in rows]
    if others := frontier.notes[1:]:
        yield html.tag("p", " ".join(others), "aside")
    table = html.table("The curve's points", ["Policies", "Fill rate", label], cells)
    yield html.folded("How to read it, and its figures", html.tag("p", meaning) + table)
    yield "</figure>"
