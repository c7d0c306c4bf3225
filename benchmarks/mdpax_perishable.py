"""De Moor's three cases in mdpax, for an interpreter that has it, with ssjax's tolerance.

Prints each cost, its steps, and the seconds of a solve once it is set up and compiled.
"""

import statistics
import time

import jax

jax.config.update("jax_enable_x64", True)

from mdpax.problems.perishable_inventory.de_moor_single_product import (  # noqa: E402
    DeMoorSingleProductPerishable,
)
from mdpax.solvers.relative_value_iteration import RelativeValueIteration  # noqa: E402

for life, policy in ((2, "lifo"), (2, "fifo"), (3, "fifo")):
    problem = DeMoorSingleProductPerishable(max_useful_life=life, issue_policy=policy)
    solver, times = RelativeValueIteration(problem=problem, epsilon=1.5e-8, verbose=0), []
    for _ in range(4):
        solver.values, solver.iteration, solver.gain = 0 * solver.values, 0, 0.0
        started = time.perf_counter()
        gain = float(solver.solve().info.gain)
        times.append(time.perf_counter() - started)
    print(-gain, solver.iteration, statistics.median(times[1:]))
