"""A small network that corrects the mean and the spread of a first forecast.

It is trained on how the first forecast fared in the catalog's own past. The loss is the pinball
loss of the corrected law's quantiles, mostly high ones, as they are what a reorder point is. A
likelihood would be ruled by the many periods in which nothing much happens.
"""

import functools
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from ssjax._arrays import Array
from ssjax._records import namespace
from ssjax.compiling import kept_jit
from ssjax.numerics import scan

_CHANCES = np.array([0.1, 0.3, 0.5, 0.7, 0.82, 0.9, 0.95, 0.975, 0.99], np.float32)
_HIDDEN, _BATCH, _STEPS = 32, 256, 300
_RATE, _DECAY = 0.01, 1.5
_LOG_SHAPES = np.linspace(-9.0, 9.0, 181)
_LARGEST_MOVE = 3.0  # of a logarithm

Weights = dict[str, Any]


class Examples(NamedTuple):
    """Past forecasts and their outcomes."""

    features: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    outcome: np.ndarray
    stake: np.ndarray  # how often to learn from each


def corrected(mean: Array, variance: Array, moves: Array) -> tuple[Array, Array]:
    """The mean and variance after the moves, on the last axis, of their logarithms."""
    xp = namespace(moves)
    by_mean, by_spread = moves[..., 0], moves[..., 1]
    # Only what exceeds the Poisson variance moves, so that the law stays a negative binomial.
    excess = (xp.maximum(variance - mean, 0.0) + 0.05 * mean) * xp.exp(by_mean + 2 * by_spread)
    moved = mean * xp.exp(by_mean)
    return moved, moved + xp.maximum(excess - 0.05 * moved, 0.0)


@functools.cache
def _standard_quantiles() -> np.ndarray:
    """Of gamma laws, less their mean and over their deviation, by log shape and chance."""
    from scipy.special import gammaincinv

    shape = np.exp(_LOG_SHAPES)[:, None]
    return ((gammaincinv(shape, _CHANCES.astype(float)) - shape) / np.sqrt(shape)).astype("f4")


def _quantiles(mean: Array, variance: Array) -> Array:
    """Nearly a negative binomial's: those of the gamma law with its first three moments."""
    log_shape = jnp.log(4 * variance) - 2 * jnp.log(2 * variance / mean - 1)
    step = _LOG_SHAPES[1] - _LOG_SHAPES[0]
    place = jnp.clip((log_shape - float(_LOG_SHAPES[0])) / float(step), 0, _LOG_SHAPES.size - 1.001)
    below, table = place.astype(jnp.int32), jnp.asarray(_standard_quantiles())
    standard = table[below] + (place - below)[:, None] * (table[below + 1] - table[below])
    return mean[:, None] + jnp.sqrt(variance)[:, None] * standard


def _moves(weights: Weights, inputs: Array) -> Array:
    xp = namespace(inputs)
    hidden = inputs @ weights["first"] + weights["first_bias"]
    moves = inputs @ weights["linear"] + (hidden * (1 + xp.tanh(hidden / 2))) @ weights["last"] / 2
    return _LARGEST_MOVE * xp.tanh((moves + weights["bias"]) / _LARGEST_MOVE / 2)


def _loss(weights: Weights, batch: Examples) -> Array:
    mean, variance = corrected(batch.mean, batch.variance, _moves(weights, batch.features))
    scale = jnp.sqrt(batch.variance + 0.1)
    miss = (batch.outcome[:, None] - jnp.maximum(_quantiles(mean, variance), 0.0)) / scale[:, None]
    pinball = jnp.maximum(_CHANCES * miss, (_CHANCES - 1) * miss)
    return jnp.mean(pinball / np.sqrt(_CHANCES * (1 - _CHANCES)))


@functools.partial(kept_jit, x64=False)
def _descend(weights: Weights, batches: Examples) -> Weights:
    import optax

    optimiser = optax.chain(
        optax.clip_by_global_norm(1.0),
        optax.adamw(
            optax.linear_schedule(_RATE, 0.0, _STEPS),
            weight_decay=_DECAY,
            mask={name: values.ndim > 1 for name, values in weights.items()},
        ),
    )

    def step(state: tuple[Weights, Any], batch: Examples) -> tuple[tuple[Weights, Any], None]:
        update, memory = optimiser.update(jax.grad(_loss)(state[0], batch), state[1], state[0])
        return (optax.apply_updates(state[0], update), memory), None

    return scan(step, (weights, optimiser.init(weights)), batches)[0][0]


class Network(NamedTuple):
    weights: Weights
    # Of the features in training. Beyond their range the network would only be guessing.
    lowest: np.ndarray
    highest: np.ndarray
    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def trained(cls, examples: Examples, rng: np.random.Generator) -> Self:
        x, count = examples.features, examples.features.shape[1]
        shapes = {"first_bias": _HIDDEN, "last": (_HIDDEN, 2), "linear": (count, 2), "bias": 2}
        weights = {name: np.zeros(shape) for name, shape in shapes.items()}
        weights["first"] = rng.normal(size=(count, _HIDDEN)) / np.sqrt(count)
        start = cls(
            weights, x.min(axis=0), x.max(axis=0), x.mean(axis=0), np.maximum(x.std(axis=0), 0.25)
        )
        stakes = np.cumsum(examples.stake)
        rows = np.searchsorted(stakes, rng.random((_STEPS, _BATCH)) * stakes[-1])
        scaled = examples._replace(features=start._inputs(x))
        batches = Examples(*(field.astype(np.float32)[rows] for field in scaled))
        found = _descend(jax.tree.map(np.float32, weights), batches)
        return start._replace(weights=jax.tree.map(lambda w: np.asarray(w, float), found))

    def _inputs(self, features: np.ndarray) -> np.ndarray:
        return (np.clip(features, self.lowest, self.highest) - self.centre) / self.scale

    def moves(self, features: np.ndarray) -> np.ndarray:
        return np.asarray(_moves(self.weights, self._inputs(features)))
