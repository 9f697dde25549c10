"""How numbers are written. The patterns serve both Python, on samples, and DuckDB, on whole columns."""

import re
import unicodedata

EMPTY_WORDS = frozenset(["", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "<na>", "\\n", "-", "--", "–", "—"])
YES_WORDS = frozenset(
    ["1", "1.0", "1.00", "1,0", "1,00", "true", "t", "yes", "y", "x", "ja", "wahr", "oui", "vrai", "si"]
)
NO_WORDS = frozenset(["0", "0.0", "0.00", "0,0", "0,00", "false", "f", "no", "n", "nein", "falsch", "non", "faux"])
ERROR_TEXT = r"#(N/A|NV|REF!|BEZUG!|VALUE!|WERT!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|CALC!)"  # of spreadsheets

CURRENCY = r"[A-Z]{0,2}[$€£¥₹₽₩₺₪]|EUR|USD|GBP|CHF|kr\.?|zł|Kč|Rs\.?"
PARTS = ("bracket", "sign", "currency", "inner_sign", "digits", "exponent", "late_sign", "unit")
NUMBER = (
    rf"^'?(\(?)([-+]?) ?({CURRENCY})? ?([-+]?)"
    r"([0-9]{1,3}(?:[ '’][0-9]{3})+(?:[.,][0-9]+)?|[0-9.,]*[0-9]\.?)"
    r"([eE][-+]?[0-9]+)?(-?) ?([^-+0-9 ().,:/][^0-9()]{0,11})?\)?$"
)
WITH_POINT = r"[0-9]*\.?[0-9]*|[1-9][0-9]{0,2}(,[0-9]{2,3})*,[0-9]{3}(\.[0-9]*)?"
WITH_COMMA = r"[0-9]*,?[0-9]*|[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?"


def is_number(text: str) -> bool:
    return _parts(text) is not None


def are_numbers(texts: list[str]) -> bool:
    """Names such as "12 macarons" and "6 eggs" are told from quantities by their many different units."""
    found = [parts for parts in map(_parts, texts[:500]) if parts]
    return len(found) >= 0.6 * len(texts[:500]) and len({parts["unit"] for parts in found}) <= 4


def marks_in(texts: list[str]) -> set[str]:
    """The decimal marks that some value can only be read with."""
    marks = set()
    for parts in filter(None, map(_parts, set(texts))):
        point, comma = (bool(re.fullmatch(form, parts["digits"])) for form in (WITH_POINT, WITH_COMMA))
        if point != comma:
            marks.add("point" if point else "comma")
    return marks


def _parts(text: str) -> dict[str, str] | None:
    match = re.match(NUMBER, unicodedata.normalize("NFKC", text).replace("−", "-").strip())
    if not match:
        return None
    parts = dict(zip(PARTS, match.groups(""), strict=True))
    parts["digits"] = re.sub("[ '’]", "", parts["digits"])
    return parts if any(re.fullmatch(form, parts["digits"]) for form in (WITH_POINT, WITH_COMMA)) else None
