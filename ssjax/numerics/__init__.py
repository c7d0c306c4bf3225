"""Pure array functions that every model shares. Sequences lie on the last axis."""

from ssjax.numerics._counts import count_log_zero, count_lowest, count_probabilities, stirling_error
from ssjax.numerics._sequences import (
    first_true,
    indexes,
    pick,
    running_minimum_from_end,
    running_sum,
    shift,
    steady_floor,
    take,
)
from ssjax.numerics._transforms import (
    convolve,
    convolver,
    from_circle,
    renewal,
    to_circle,
    whole_power,
)

__all__ = [
    "convolve",
    "convolver",
    "count_log_zero",
    "count_lowest",
    "count_probabilities",
    "first_true",
    "from_circle",
    "indexes",
    "pick",
    "renewal",
    "running_minimum_from_end",
    "running_sum",
    "shift",
    "steady_floor",
    "stirling_error",
    "take",
    "to_circle",
    "whole_power",
]
