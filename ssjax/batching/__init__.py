"""Runs a kernel over a batch, with checks, sizes, groups, chunks, threads and devices."""

from ssjax.batching._chunks import cores, in_parallel, leading_first
from ssjax.batching._each import run_each
from ssjax.batching._listening import Count, listening
from ssjax.batching._plan import LEVELS_PER_COMPILATION, choose_windows, expected_calls
from ssjax.batching._programs import Family, Variant, family, has_native_loops, kept_jit, may_loop
from ssjax.batching._progress import progress
from ssjax.batching._run import (
    Job,
    Needs,
    Outcome,
    blanked,
    collecting,
    combined,
    finished,
    reshaped,
    run,
    status_if,
)
from ssjax.batching._sized import SizedJob, run_sized
from ssjax.batching._traced import Sloped, through_host

__all__ = [
    "LEVELS_PER_COMPILATION",
    "Count",
    "Family",
    "Job",
    "Needs",
    "Outcome",
    "SizedJob",
    "Sloped",
    "Variant",
    "blanked",
    "choose_windows",
    "collecting",
    "combined",
    "cores",
    "expected_calls",
    "family",
    "finished",
    "has_native_loops",
    "in_parallel",
    "kept_jit",
    "leading_first",
    "listening",
    "may_loop",
    "progress",
    "reshaped",
    "run",
    "run_each",
    "run_sized",
    "status_if",
    "through_host",
]
