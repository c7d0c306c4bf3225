"""Value iteration over a short vector of stock, for lost sales, perishables and two sources.

A model writes one step of its recursion. This finds the fixed point with bounds on its cost, and
what a policy does in the long run, with derivatives.
"""

from ssjax.iteration._long_run import Chain, long_run, occupancy
from ssjax.iteration._states import as_states, for_each_state
from ssjax.iteration._values import (
    Control,
    Task,
    Values,
    converge,
    smallest_best,
    stopped_early,
    task_rules,
)

__all__ = [
    "Chain",
    "Control",
    "Task",
    "Values",
    "as_states",
    "converge",
    "for_each_state",
    "long_run",
    "occupancy",
    "smallest_best",
    "stopped_early",
    "task_rules",
]
