"""Runs a kernel over a batch, with checks, sizes, groups, chunks, threads and devices."""

from ssjax.batching._each import run_each
from ssjax.batching._run import Job, Needs, Outcome, combined, require_traceable, run, status_if
from ssjax.batching._settings import configured

__all__ = [
    "Job",
    "Needs",
    "Outcome",
    "combined",
    "configured",
    "require_traceable",
    "run",
    "run_each",
    "status_if",
]
