"""Plain lines on standard error."""

import re
import sys


def printable(text: str) -> str:
    """`text` without the control characters that a terminal would act on."""
    return re.sub(
        r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", lambda m: ascii(m[0])[1:-1], text
    )


def tell(text: str, is_warning: bool = False) -> None:
    print(printable(f"Warning: {text}" if is_warning else text), file=sys.stderr)
