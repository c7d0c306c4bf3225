"""Runs a kernel over a batch, with checks, sizes, groups, chunks, threads and devices."""

from ssjax.batching._each import run_each
from ssjax.batching._run import (
    Job,
    Needs,
    Outcome,
    blanked,
    combined,
    require_traceable,
    reshaped,
    run,
    status_if,
)
from ssjax.batching._settings import configured

__all__ = [
    "Job",
    "Needs",
    "Outcome",
    "blanked",
    "combined",
    "configured",
    "require_traceable",
    "reshaped",
    "run",
    "run_each",
    "status_if",
]
