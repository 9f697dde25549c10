"""Names and values from the data, made safe to place in SQL."""

from collections.abc import Iterable


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    return "'" + text.replace("\0", "").replace("'", "''") + "'"


def literals(texts: Iterable[str]) -> str:
    """A SQL list of strings."""
    return "[" + ", ".join(map(literal, texts)) + "]"


def trimmed(text: str) -> str:
    """SQL for `text` without the space around it, and NULL where nothing is left."""
    return f"nullif(trim({text}, ' \t\r\n\u00a0\u200b\u202f\u3000\ufeff'), '')"
