"""Internal: runs a kernel over a batch, with checks, sizes, groups, chunks, threads and devices."""

from ssjax.batching._run import Job, Needs, Outcome, require_traceable, run
from ssjax.batching._settings import configured
