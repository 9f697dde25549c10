"""Names and values from the data, made safe to place in SQL."""

from collections.abc import Iterable


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    return "'" + text.replace("\0", "").replace("'", "''") + "'"


def literals(texts: Iterable[str]) -> str:
    """A SQL list of strings."""
    return "[" + ", ".join(map(literal, texts)) + "]"


def harmless(text: str) -> str:
    """Spell out control characters, so that text from the data cannot steer a terminal or forge a line."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def shown(value: object, length: int = 60) -> str:
    """A value from the data as a message quotes it."""
    text = str(value)
    return '"' + harmless(text[:length]) + ("…" if len(text) > length else "") + '"'


def listed(values: Iterable[object], most: int = 20) -> str:
    every = list(values)
    rest = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(map(shown, every[:most])) + rest


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def trimmed(text: str) -> str:
    """SQL for `text` without the space around it, and NULL where nothing is left."""
    return f"nullif(trim({text}, ' \t\r\n\u00a0\u200b\u202f\u3000\ufeff'), '')"
