"""Products, powers and reciprocals of power series, by fast Fourier transform."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ssjax._arrays import Array
from ssjax.numerics._sequences import indexes, padded

# A series is sampled on a circle just inside the unit one, at four points a term. Terms that
# wrap around are then damped by exp(-32) = 1e-14, and rounding grows by at most exp(8).
_OVERSAMPLING = 4
_DAMPING = 8.0


def convolver(left: Array) -> Callable[[Array], jax.Array]:
    """Convolution with `left`, cut to its length. Its transform is taken only once."""
    size = left.shape[-1]
    spectrum = jnp.fft.rfft(padded(left, 0, size))
    return lambda right: jnp.fft.irfft(spectrum * jnp.fft.rfft(padded(right, 0, size)))[..., :size]


def convolve(left: Array, right: Array) -> jax.Array:
    """The first terms of the convolution of two sequences of one length."""
    return convolver(left)(right)


def _growth(exponent: float, size: int) -> jax.Array:
    # Without the barrier, XLA computes the exponentials again for every item.
    return lax.optimization_barrier(jnp.exp(exponent / size * indexes(size)))


def to_circle(terms: Array) -> jax.Array:
    """Values of the series, to be transformed one by one and passed to `from_circle`."""
    size = terms.shape[-1]
    return jnp.fft.rfft(padded(terms * _growth(-_DAMPING, size), 0, (_OVERSAMPLING - 1) * size))


def from_circle(values: Array) -> jax.Array:
    """The leading terms of the series with these values, even if it never ends."""
    terms = jnp.fft.irfft(values)
    size = terms.shape[-1] // _OVERSAMPLING
    return terms[..., :size] * _growth(_DAMPING, size)


def renewal(jumps: Array) -> jax.Array:
    """The terms of 1 / (1 - jumps(z)): how often a walk with these jumps lands on each index."""
    gap = 1 - to_circle(jumps)
    # The damping keeps the gap away from zero, so the guards of complex division are wasted.
    return from_circle(jnp.conj(gap) * (1 / (gap.real**2 + gap.imag**2)))


def whole_power(values: Array, exponent: Array, bits: int) -> jax.Array:
    """`values ** exponent` for whole exponents below `2 ** bits`, smooth where values vanish."""
    exponent = exponent.astype(jnp.int32)
    result = jnp.ones_like(values)
    for bit in range(bits):
        result = jnp.where((exponent >> bit) & 1 == 1, result * values, result)
        values = values * values
    return result


class Twists(NamedTuple):
    """The same by complex transforms, which are far quicker for long sequences.

    With term j turned by j / n of a right angle, a transform of n points wraps the next n terms
    into the imaginary part. So it does the work of a real one of 2 n points.
    """

    plain: jax.Array
    damped: jax.Array
    undamped: jax.Array

    @classmethod
    def of(cls, size: int) -> "Twists":
        def powers(exponent: complex) -> jax.Array:
            """As products of two short tables, which spares nearly all the exponentials."""
            side = math.isqrt(size) + 1
            coarse, fine = (np.exp(exponent / size * step * np.arange(side)) for step in (side, 1))
            return jnp.outer(*lax.optimization_barrier((coarse, fine))).reshape(-1)[:size]

        turn = 0.25j * np.pi
        return lax.optimization_barrier(
            cls(*map(powers, (2 * turn, turn - _DAMPING, turn + _DAMPING)))
        )

    def spectrum(self, terms: Array) -> jax.Array:
        return jnp.fft.fft(terms * self.plain)

    def convolve(self, spectrum: Array, terms: Array) -> jax.Array:
        return _untwisted(jnp.fft.ifft(spectrum * self.spectrum(terms)), self.plain)

    def renewal(self, jumps: Array) -> jax.Array:
        gap = 1 - jnp.fft.fft(padded(jumps * self.damped, 0, jumps.size))
        terms = jnp.fft.ifft(jnp.conj(gap) * (1 / (gap.real**2 + gap.imag**2)))
        return _untwisted(terms[: jumps.size], self.undamped)


def _untwisted(terms: Array, twist: Array) -> jax.Array:
    return terms.real * twist.real + terms.imag * twist.imag
