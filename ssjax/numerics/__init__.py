"""Internal: pure array functions that every model shares. Sequences lie on the last axis."""

from ssjax.numerics._bisection import FARTHEST, first_where
from ssjax.numerics._counts import (
    CountStart,
    count_log_zero,
    count_lowest,
    count_start,
    count_table,
    stirling_error,
)
from ssjax.numerics._sequences import (
    first_true,
    indexes,
    padded,
    pick,
    running_minimum_from_end,
    running_product,
    running_sum,
    shift,
    shifter,
    steady_floor,
    take,
)
from ssjax.numerics._skipping import skip_counts
from ssjax.numerics._transforms import (
    convolve,
    convolver,
    from_circle,
    renewal,
    to_circle,
    whole_power,
)
