"""What the pictures share."""

import math
from typing import Any

from matplotlib.axes import Axes

from ssjax._records import batch_shape, flattened, on_host, select

BLUE, ORANGE, GREEN, GREY = "#1f6fb2", "#d95f02", "#1b9e77", "#666666"


def axes(ax: Axes | None, x: str, y: str, title: str) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    ax.set(xlabel=x, ylabel=y, title=title)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def one_item(problem: Any) -> Any:
    """`problem` with an empty batch shape."""
    if math.prod(shape := batch_shape(problem)) != 1:
        raise ValueError(f"a plot shows one item, but the problem has batch shape {shape}")
    return select(flattened(on_host(problem)), 0)


def label(field: str) -> str:
    return field.replace(".", " ").replace("_", " ")
