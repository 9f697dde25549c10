"""Hashes that are the same on every machine and in every release, since warehouses keep them."""

import hashlib
import json
from typing import Any


def text_hash(text: str) -> int:
    """63 bits, so that it fits a signed integer."""
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8]) >> 1


def stable_hash(value: Any) -> int:
    """Of anything that JSON can hold."""
    return text_hash(json.dumps(value, sort_keys=True))
