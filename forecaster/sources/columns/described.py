"""A table that users give, described once as data, and which of a file's headers stands for which of its columns."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import cached_property
from typing import Any, Literal, NamedTuple

from forecaster.sources.columns.choosing import refuse_twins
from forecaster.sources.columns.wording import NUMBERING, PACKAGES, SINGLES, TIMES, vocabulary, words_of
from forecaster.sources.intake import Side
from forecaster.sources.parse.number_spelling import CURRENCY
from forecaster.sources.table import Column

Kind = Literal["number", "money", "units", "periods", "share", "factor", "day", "text", "unit", "labels", "flags"]
"""`units`, `periods` and `share` may name their unit in the header or the cell. `labels` joins the texts of several
columns, and `flags` the names of several columns of yes and no."""
FIGURES = ("number", "money", "units", "periods", "share", "factor")
JOINED = ("day", "labels", "flags")  # the kinds that may be given in several columns
FILLERS = vocabulary("of the in total current location item product variant is")
COUNTING = vocabulary("qty quantity quantities menge line")
UNIT_WORDS = {"units": PACKAGES | SINGLES, "periods": vocabulary("calendar") | set(TIMES), "share": {"percent"}}
IN_MONEY = re.compile(rf"[(\[] *(?:{CURRENCY}) *[)\]]|[$€£]")
MISSPELT = 0.75  # how alike a header and a name are, from which the one may be a slip for the other


class Rule(NamedTuple):
    holds: Callable[[Any], Any]  # of an array of values
    otherwise: str  # follows the column's name


@dataclass(frozen=True)
class Field:
    name: str
    kind: Kind
    meaning: str = ""  # for the docs
    names: str = ""  # its other names, the best first, with commas between them
    vague_names: str = ""  # which count only where it has no better one
    rule: Rule | None = None
    is_of_item: bool = False  # and so the same for all its lots
    is_end_of_day: bool = False  # so that a moment in the early hours counts for the day before
    word: str = ""  # any header with this word is one of its names
    unless: frozenset[str] = frozenset()  # a header with one of these words is something else
    values: frozenset[str] = frozenset()  # by which a column of text is known, whatever its header

    @cached_property
    def ranks(self) -> dict[str, int]:
        """By the core of each name."""
        names = [self.name, *filter(None, f"{self.names},{self.vague_names}".split(","))]
        return {self.core(words_of(name)): rank for rank, name in enumerate(names)}

    @cached_property
    def vague(self) -> set[str]:
        return {self.core(words_of(name)) for name in self.vague_names.split(",") if name}

    def core(self, words: list[str]) -> str:
        """`Qty. on Hand` and `onhand` have the same, and so have `Lot No.` and `lot`."""
        left_out = FILLERS | (COUNTING if self.kind in FIGURES else NUMBERING | {"name"})
        if core := "".join(word for word in words if word not in left_out):
            return core
        return "quantity" if not words or COUNTING.intersection(words) - {"line"} else "".join(words)

    def suits(self, column: Column) -> bool:
        """One name may fit several kinds: `Received` holds units, a date, or yes and no."""
        is_yes_or_no = column.holds_flags and (column.name.endswith("?") or not column.holds_numbers)
        if not column.sample or self.kind in ("text", "labels"):
            return True
        if self.kind in FIGURES:
            return not (column.holds_days or is_yes_or_no)
        if self.kind == "day":
            return column.could_hold_days or not (column.holds_numbers or is_yes_or_no)
        return column.holds_flags if self.kind == "flags" else not column.holds_numbers


class Match(NamedTuple):
    column: Column
    unit: str  # that its header names, or ""
    is_vague: bool
    cut: int  # how much of the header had to be left out
    rank: int


class Headers(NamedTuple):
    matches: dict[str, list[Match]]  # by field, the best first
    rivals: list[Column]  # figures that fit a field, where another column fits it better

    @property
    def columns(self) -> list[Column]:
        return [match.column for matches in self.matches.values() for match in matches]


@dataclass(frozen=True)
class Described:
    side: Side
    fields: tuple[Field, ...]  # a header that fits several equally well stands for the first
    required: tuple[tuple[str, ...], ...]  # one column of each tuple
    telling: frozenset[str] = frozenset()  # with one of these words, a column that is not used may have been meant
    harmless: frozenset[str] = frozenset()  # unless it has one of these too
    description: re.Pattern | None = None  # the header of the user's name for a row, where that is not its key

    def find(self, columns: list[Column]) -> Headers:
        found = defaultdict(list)
        fits = [[(own, match) for own in self.fields if (match := self._match(own, column))] for column in columns]
        named = {own for fitting in fits for own, match in fitting if match.column.sample and not match.is_vague}
        for fitting in filter(None, fits):  # a bare `Date` beside `Expected` is the date that is left
            own, match = min(fitting, key=lambda fit: (fit[1].cut, fit[1].is_vague and fit[0] in named))
            found[own].append(match)
        headers = Headers({}, [])
        for own, matches in found.items():
            best, *others = sorted(matches, key=lambda m: (not m.column.sample, m.is_vague, m.cut, m.rank))
            refuse_twins([match.column for match in (best, *others[:1])])
            headers.matches[own.name] = [best, *(m for m in others if own.kind in JOINED and not m.is_vague)]
            if own.kind in FIGURES and own.kind != "money":  # an export often has several prices
                headers.rivals.extend(m.column for m in others if m.column.holds_numbers)
        return headers

    def may_bear_on_it(self, column: Column) -> bool:
        holds_figures = column.holds_numbers or column.holds_flags or column.holds_days
        return holds_figures and not (self.harmless.intersection(words_of(column.name)) or IN_MONEY.search(column.name))

    def bears_on_it(self, column: Column) -> bool:
        """Whether a column that plays no part looks as if it should."""
        words = words_of(column.name)
        if not self.may_bear_on_it(column):
            return False
        names = ((own.core(words), name) for own in self.fields for name in own.ranks if own.suits(column))
        is_misspelt = any(SequenceMatcher(None, core, name).ratio() >= MISSPELT for core, name in names)
        return not words or is_misspelt or bool(self.telling.intersection(words))

    def _match(self, own: Field, column: Column) -> Match | None:
        words = words_of(column.name)
        if not own.suits(column) or own.unless.intersection(words):
            return None
        if own.kind in ("units", "periods") and IN_MONEY.search(column.name):
            return None
        if (own.kind == "units" and TIMES.keys() & set(words) - {"m"}) or (own.kind == "periods" and "per" in words):
            return None  # as in `Stock (days)` and `Orders per week`
        unit = [word for word in words if word in UNIT_WORDS.get(own.kind, ())]
        bare = re.sub(r"[(\[].*[)\]]", "", column.name.rpartition("/")[2])  # of Order Lines/Quantity (not editable)
        forms = [words, *([word for word in form if word not in unit] for form in (words, words_of(bare)))]
        is_a_bare_unit = len(unit) == 1 and column.holds_numbers and not FILLERS.intersection(unit)  # such as `Cases`
        for cut, form in enumerate(forms):
            core = own.core(form)
            if core in own.ranks and (form or is_a_bare_unit):
                return Match(column, " ".join(unit) if cut else "", core in own.vague, cut, own.ranks[core])
        values = {" ".join(words_of(value)) for value in column.sample} if own.values else set()
        is_known = own.word in words or 2 * len(values & own.values) > len(values)
        return Match(column, "", False, len(forms), 0) if is_known and not self.harmless.intersection(words) else None
