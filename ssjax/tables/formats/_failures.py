"""One line for any failure to read."""

import contextlib
from collections.abc import Iterator

import polars as pl

from ssjax._log import InputError


@contextlib.contextmanager
def naming(name: str) -> Iterator[None]:
    """Turns any failure to read into one line that names the source."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from None
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        reason = str(error).strip().splitlines()[0]
        raise InputError(f"{name}: the file is truncated or damaged ({reason})") from None
