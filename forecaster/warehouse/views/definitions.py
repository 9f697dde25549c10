"""The views in `sql/views/`.

A file opens with its grain, its primary key if it has one, and its columns' comments. In braces it names stored tables,
and phrases from `phrases.py`.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cache
from pathlib import Path

from forecaster.errors import SettingsError
from forecaster.shipped import shipped
from forecaster.text.messages import shown
from forecaster.uncertainty.levels import LEVELS, column_of


@dataclass(frozen=True)
class View:
    name: str
    grain: str
    comments: dict[str, str]
    query: str
    key: list[str]

    @property
    def reads(self) -> list[str]:
        """The views and named steps that it selects from."""
        return re.findall(r"(?:FROM|JOIN) (\w+)", self.query)


def _parse(path: Path) -> View:
    lines = path.read_text("utf-8").splitlines()
    header = next((i for i, line in enumerate(lines) if not line.startswith("--")), len(lines))
    grain, *columns = (line.removeprefix("--").strip() for line in lines[:header])
    comments = dict(line.split(": ", 1) for line in columns if line)
    key = re.findall(r"\w+", comments.pop("primary key", ""))
    return View(path.stem, grain, comments, "\n".join(lines[header:]), key)


def quantile_comment(level: float) -> str:
    return f"The {100 * level:g}% quantile: the chance that sales are at or below it is {100 * level:g}%."


@cache
def views() -> dict[str, View]:
    """Each comes after the views that it reads."""
    folder = shipped("sql") / "views"
    parsed = {path.stem: _parse(path) for path in sorted(folder.glob("*/*.sql"), key=lambda path: path.name)}
    common = _parse(folder / "columns.sql").comments | {column_of(level): quantile_comment(level) for level in LEVELS}
    ordered: dict[str, View] = {}

    def add(view: View) -> None:
        for name in view.reads:
            if name in parsed and name not in ordered and name != view.name:
                add(parsed[name])
        ordered[view.name] = replace(view, comments=common | view.comments)

    for view in parsed.values():
        add(view)
    return ordered


def require_view(name: str) -> None:
    if name not in views():
        hint = "".join(f" Did you mean {near}?" for near in get_close_matches(name.lower(), views(), 1))
        raise SettingsError(f"There is no view {shown(name)}.{hint} The views are {', '.join(sorted(views()))}.")


def with_what_they_read(names: Iterable[str]) -> list[View]:
    """Those views and the views below them, each after the ones that it reads."""
    wanted = set(names)
    for view in reversed(views().values()):
        if view.name in wanted:
            wanted.update(view.reads)
    return [view for view in views().values() if view.name in wanted]
