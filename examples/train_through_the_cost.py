# %% [markdown]
# # Should a demand model be trained on likelihood, or on the cost of its policies?
#
# Synthetic items have one feature, and demand that is lumpier than Poisson. A two-parameter
# Poisson model predicts each item's mean, and the policy is solved from that prediction. We train
# it both ways, and compare the costs on unseen items.

# %%
import jax
import jax.numpy as jnp
import numpy as np
import optax

import ssjax

jax.config.update("jax_enable_x64", True)
rng = np.random.default_rng(0)


def draw(count, periods=30):
    feature = rng.uniform(-1, 1, count)
    mean = np.exp(1.2 + 0.6 * feature)
    return feature, rng.negative_binomial(mean[:, None] / 3, 1 / 4, (count, periods))


def problem(demand):
    return ssjax.Problem(demand, holding_cost=1, stockout_cost=19, fixed_cost=8, lead_time=1)


def predict(weights, feature):
    return jnp.exp(weights[0] + weights[1] * feature)


def train(loss, weights, steps=150):
    optimizer = optax.adam(optax.cosine_decay_schedule(0.05, steps))

    def step(carry, _):
        weights, state = carry
        updates, state = optimizer.update(jax.grad(loss)(weights), state)
        return (optax.apply_updates(weights, updates), state), None

    return jax.lax.scan(step, (weights, optimizer.init(weights)), length=steps)[0][0]


feature, sales = draw(100)


def surprise(weights):
    return -jax.scipy.stats.poisson.logpmf(sales, predict(weights, feature)[:, None]).mean()


by_likelihood = train(surprise, jnp.array([1.0, 0.0]))

# %% [markdown]
# The optimal (s, S) is a step function of the mean, so it has no useful gradient. We tabulate it
# and interpolate, and `smooth_cost` prices those real levels under each item's observed sales.

# %%
grid = np.geomspace(0.5, 25, 16)
table = ssjax.solve(problem(ssjax.Poisson(grid)))
observed = problem(ssjax.fit_demand(sales, method="empirical"))


def cost(weights):
    mean = predict(weights, feature)
    low = jnp.interp(mean, grid, table.reorder_point)
    high = jnp.interp(mean, grid, table.order_up_to_level)
    return ssjax.smooth_cost(observed, low, high, window=64).mean()


by_cost = train(cost, by_likelihood)

# %% [markdown]
# The test uses new items, exact whole-number policies and exact costs.

# %%
new_feature, new_sales = draw(1000, periods=200)
unseen = problem(ssjax.fit_demand(new_sales, method="empirical"))
costs = {}
for name, weights in {"likelihood": by_likelihood, "inventory cost": by_cost}.items():
    best = ssjax.solve(problem(ssjax.Poisson(predict(weights, new_feature))))
    costs[name] = ssjax.evaluate(unseen, best.reorder_point, best.order_up_to_level).cost.mean()
    print(f"trained on {name}: weights {np.round(weights, 2)}, cost {costs[name]:.2f} an item")
print("The winner is training on", min(costs, key=costs.get))

# %% [markdown]
# The true weights are 1.2 and 0.6. Training on cost can make up for the missing variance by
# overstating the mean, which likelihood cannot. With a model of the right family, there would be
# little to make up for.
