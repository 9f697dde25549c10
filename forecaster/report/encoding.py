"""The pages' data as compact JSON."""

import base64
import gzip
import json
import math
from datetime import date
from typing import Any

ESCAPES = str.maketrans({"<": "\\u003c", ">": "\\u003e", "&": "\\u0026"})


def to_json(value: Any) -> str:
    """No text in it can end the script element that holds it."""
    return json.dumps(_plain(value), separators=(",", ":"), allow_nan=False).translate(ESCAPES)


def packed(value: Any) -> str:
    """For what a page holds but seldom reads."""
    return base64.b64encode(gzip.compress(to_json(value).encode(), mtime=0)).decode()


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, float):
        if not math.isfinite(value):
            return None
        return round(value) if value.is_integer() else value
    return value
