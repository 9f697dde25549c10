"""Values from the data as messages quote them."""

import unicodedata
from collections.abc import Iterable

from forecaster.text.passwords import masked

ROWS_LISTED = 200  # of a kind, in `data_issues`
EXAMPLES = 5  # how many of many names a message quotes
CONTROL_CATEGORIES = ("Cc", "Cs")  # Unicode's control characters and lone surrogates
DIRECTION_OVERRIDES = ("RLO", "LRO")  # they reorder the text after them


def terminal_safe(text: object, lines: bool = True) -> str:
    """Spell out what could steer a terminal. With `lines`, line breaks stay."""

    def is_safe(character: str) -> bool:
        if character == "\n":
            return lines
        is_control = unicodedata.category(character) in CONTROL_CATEGORIES
        return not is_control and unicodedata.bidirectional(character) not in DIRECTION_OVERRIDES

    return "".join(c if is_safe(c) else c.encode("unicode_escape").decode() for c in str(text))


def spelled_out(text: str) -> str:
    """Spell out every character that cannot be seen, such as a tab or a zero-width space in a key."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def shown(value: object, length: int = 60) -> str:
    """A value from the data as a message quotes it."""
    text = masked(value)
    return '"' + spelled_out(text[:length]) + ("…" if len(text) > length else "") + '"'


def listed(values: Iterable[object], most: int = 20) -> str:
    every = list(values)
    rest = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(map(shown, every[:most])) + rest


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
