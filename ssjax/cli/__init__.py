"""The `ssjax` command."""

from ssjax.cli._app import main

__all__ = ["main"]
