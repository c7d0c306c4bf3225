"""Runs a kernel over a batch, with checks, sizes, groups, chunks, threads and devices."""

from ssjax.batching._items import HostJob, Limit, SizedJob
from ssjax.batching._job import (
    Batch,
    Chunks,
    Method,
    Outcome,
    Sizes,
    blanked,
    collecting,
    combined,
    reshaped,
    status_if,
)
from ssjax.batching._plan import LEVELS_PER_COMPILATION, choose_windows, cores
from ssjax.batching._progress import progress
from ssjax.batching._run import run
from ssjax.batching._traced import Jacobian
from ssjax.batching._windows import Job, Needs, levels_limit, widened

__all__ = [
    "LEVELS_PER_COMPILATION",
    "Batch",
    "Chunks",
    "HostJob",
    "Jacobian",
    "Job",
    "Limit",
    "Method",
    "Needs",
    "Outcome",
    "SizedJob",
    "Sizes",
    "blanked",
    "choose_windows",
    "collecting",
    "combined",
    "cores",
    "levels_limit",
    "progress",
    "reshaped",
    "run",
    "status_if",
    "widened",
]
