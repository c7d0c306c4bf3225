"""Any small Markov decision process, by dense matrices. It shares no code with ssjax."""

import numpy as np
from scipy import sparse


def rates(moves, amounts, actions, alpha=1.0):
    """The equivalent rate of each of `amounts` (..., state, action), from the first state."""
    rows = np.arange(len(moves))
    chain = alpha * moves[rows, actions] + (1 - alpha) * (rows == 0)
    chain = (chain + np.eye(rows.size)) / 2
    reached = sparse.csgraph.breadth_first_order(chain, 0, return_predecessors=False)
    chain = chain[np.ix_(reached, reached)]
    for _ in range(30):
        chain = chain @ chain
        chain /= chain.sum(axis=1, keepdims=True)
    return amounts[..., reached, actions[reached]] @ chain[0]


def optimum(moves, costs, alpha=1.0):
    """The least equivalent cost per period from the first state, and each state's best action."""
    values, moves = np.zeros(len(moves)), sparse.csr_array(moves.reshape(-1, len(moves)))
    for _ in range(20_000):
        options = costs + alpha * (moves @ values).reshape(costs.shape)
        change = options.min(axis=1) - values
        if np.ptp(change) < 1e-12:
            return change[0], np.argmax(options <= options.min(axis=1)[:, None] + 1e-10, axis=1)
        values += (change - change[0]) / 2
    raise AssertionError("the plain recursion did not converge")
