"""The plain arrays that go in and come out, with a row of numbers for each item."""

from typing import Any, NamedTuple

POLICY_ONLY, MEASURED, SLOPED = range(3)
# How many numbers each of those gives: the status, s, S and the cost, then those of an
# `Evaluation`, and then the derivatives by the fields of a row's problem.
RESULTS = (4, 14, 23)
CAPACITY = 16_384  # levels, for direct sums
WALK_PER_LEVEL = 256  # counts below the levels used that may be walked, for each of those


class Row(NamedTuple):
    """The fields of a `Problem` whose demand is a `Forecast`, and then the others."""

    mean: Any
    variance: Any
    persistent_error: Any
    holding_cost: Any
    stockout_cost: Any
    fixed_cost: Any
    purchase_cost: Any
    lead_time: Any
    discount_factor: Any
    low: Any  # of a policy that is given
    top: Any
    cycle_key: Any  # equal for rows with the same u
    levels_key: Any  # and for those with the same G


class Task(NamedTuple):
    """The same for all rows. As these are numbers, one program does every task."""

    count: Any  # of rows
    is_given: Any
    depth: Any
    most: Any  # levels that a row may use
