"""Messages go to standard error, and results to standard output."""

import json
import math
import re
import sys
from typing import Any

# A name from a user's file must not be able to steer the terminal.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _printable(text: str, stream: Any) -> str:
    encoding = stream.encoding or "utf-8"
    return _CONTROL.sub("?", text).encode(encoding, "replace").decode(encoding)


def say(text: str) -> None:
    print(_printable(text, sys.stderr), file=sys.stderr)


def _finite(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def answer(text: str, data: Any = None, as_json: bool = False) -> None:
    print(json.dumps(_finite(data), indent=2) if as_json else _printable(text, sys.stdout))
