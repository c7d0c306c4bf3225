"""How work on another thread learns of Ctrl-C, which Python raises only on the main one."""

import contextvars
import threading

INTERRUPTED: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar(
    "ssjax_interrupted", default=None
)
