"""Zipkin's Poisson case with p = 4 and L = 4 in mdpax, for an interpreter that has it.

It gets the limits on the position and the order that ssjax starts from, and the same tolerance.
Prints the cost, and the seconds of a solve once it is set up and compiled.
"""

import itertools
import statistics
import time

import jax

jax.config.update("jax_enable_x64", True)

import jax.numpy as jnp  # noqa: E402
import numpy as np  # noqa: E402
from mdpax.core.problem import Problem  # noqa: E402
from mdpax.solvers.relative_value_iteration import RelativeValueIteration  # noqa: E402

POSITION, LARGEST, LEAD = 30, 8, 4
STATES = np.array(
    [s for s in itertools.product(range(POSITION + 1), repeat=LEAD) if sum(s) <= POSITION]
)
CHANCES = np.asarray(jax.scipy.stats.poisson.pmf(np.arange(POSITION + 1), 5.0))
INDEX = np.zeros((POSITION + 1,) * LEAD, np.int32)
INDEX[tuple(STATES.T)] = np.arange(len(STATES))


class LostSales(Problem):
    name = "lost_sales"

    def _construct_state_space(self):
        return jnp.asarray(STATES)

    def state_to_index(self, state):
        return jnp.asarray(INDEX)[tuple(state)]

    def _construct_action_space(self):
        return jnp.arange(LARGEST + 1)[:, None]

    def _construct_random_event_space(self):
        return jnp.arange(POSITION + 1)[:, None]

    def random_event_probability(self, state, action, random_event):
        return jnp.asarray(CHANCES)[random_event[0]]

    def transition(self, state, action, random_event):
        net, order = state[0] - random_event[0], jnp.minimum(action, POSITION - state.sum())
        following = jnp.concatenate([state[1:], order]).at[0].add(jnp.maximum(net, 0))
        return following, -1.0 * jnp.maximum(net, -4 * net)


solver, times = RelativeValueIteration(problem=LostSales(), epsilon=4.7e-9, verbose=0), []
for _ in range(4):
    solver.values, solver.iteration, solver.gain = 0 * solver.values, 0, 0.0
    started = time.perf_counter()
    gain = float(solver.solve().info.gain)
    times.append(time.perf_counter() - started)
print(-gain, statistics.median(times[1:]))
