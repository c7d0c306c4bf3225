"""Rows and histories as compressed text, which `assets/data.js` reads back."""

import base64
import zlib

import numpy as np
import polars as pl
import pyarrow as pa

MOST_DECIMALS = 3
_ROWS_AT_ONCE = 2_000


def rounded(values: np.ndarray, decimals: int, digits: int = 0) -> pl.Series:
    """To so many decimals, or more if it takes more to keep so many significant digits."""
    with np.errstate(all="ignore"):
        needed = digits - 1 - np.floor(np.log10(abs(values))) if digits else decimals
        scale = 10.0 ** np.clip(needed, decimals, 15)
        values = np.round(values * scale) / scale + 0.0
    return pl.Series(np.where(np.isfinite(values), values, np.nan), nan_to_null=True)


def _as_counts(history: np.ndarray) -> np.ndarray:
    """Each row's decimals, its least value with the sign last, and each value's rise above that.

    A period without a record is 0, so the rises count from 1.
    """
    is_seen = abs(history) <= 1e15
    values, decimals = np.where(is_seen, history, 0.0), np.zeros((len(history), 1))
    for _ in range(MOST_DECIMALS):
        scaled = values * 10**decimals
        decimals += (abs(scaled - np.round(scaled)) > 1e-6).any(axis=1, keepdims=True)
    whole = np.round(values * 10**decimals).astype(np.int64)
    least = np.min(whole, axis=1, keepdims=True, where=is_seen, initial=whole.max())
    rises = np.where(is_seen, whole - least + 1, 0)
    return np.hstack([decimals.astype(np.int64), 2 * abs(least) + (least < 0), rises])


def _as_bytes(counts: np.ndarray) -> pl.Series:
    """Seven bits of a count to a byte, the lowest first. The eighth says that more follow."""
    rests = counts[..., None] >> np.arange(0, int(counts.max()).bit_length() + 1, 7)
    is_used = rests > 0
    is_used[..., 0] = True
    data = ((rests & 127) | (rests > 127) << 7).astype(np.uint8)[is_used]
    ends = np.concatenate([[0], np.cumsum(is_used.sum(axis=(1, 2)))])
    buffers = [None, pa.py_buffer(ends), pa.py_buffer(data)]
    return pl.Series(pa.Array.from_buffers(pa.large_binary(), len(counts), buffers))


def packed_histories(history: np.ndarray) -> pl.Series:
    parts = np.split(history, range(_ROWS_AT_ONCE, len(history), _ROWS_AT_ONCE))
    return pl.concat(_as_bytes(_as_counts(part)) for part in parts)


def block(kind: str, data: bytes) -> str:
    """An element that a browser neither shows nor runs. No text of the user's can end it."""
    text = base64.b64encode(zlib.compress(data, 5)).decode()
    return f'<script type="text/plain" class="{kind}">{text}</script>\n'
