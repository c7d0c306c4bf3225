"""The quick way on a CPU, for Poisson, negative binomial and forecast demand.

The kernels of `stationary` work on whole arrays, which suits an accelerator and gives derivatives.
These work an item at a time, in loops that go only as far as that item needs. So one program serves
`solve`, `evaluate` and `sensitivity` for all but the largest items, and a sweep reuses its tables.
"""

from ssjax.stationary.direct._calls import work_out
from ssjax.stationary.direct._rows import MEASURED, POLICY_ONLY, SLOPED

__all__ = ["MEASURED", "POLICY_ONLY", "SLOPED", "work_out"]
