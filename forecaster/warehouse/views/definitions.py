"""The views in `sql/`. A file opens with its grain and its columns' comments, and names stored tables in braces."""

import re
from dataclasses import dataclass
from functools import cache

from forecaster.shipped import shipped

STORED = re.compile(r"\{(\w+)\}")


@dataclass(frozen=True)
class View:
    name: str
    grain: str
    comments: dict[str, str]
    query: str

    @property
    def reads(self) -> list[str]:
        """The views and named steps that it selects from."""
        return re.findall(r"(?:FROM|JOIN) (\w+)", self.query)


def _parse(name: str, text: str) -> View:
    lines = text.splitlines()
    header = next((i for i, line in enumerate(lines) if not line.startswith("--")), len(lines))
    grain, *columns = (line.removeprefix("--").strip() for line in lines[:header])
    comments = dict(line.split(": ", 1) for line in columns if line)
    return View(name, grain, comments, "\n".join(lines[header:]))


@cache
def views() -> dict[str, View]:
    """Each comes after the views that it reads."""
    parsed = {path.stem: _parse(path.stem, path.read_text("utf-8")) for path in sorted(shipped("sql").glob("*.sql"))}
    common, ordered = parsed.pop("_columns").comments, {}

    def add(view: View) -> None:
        for name in view.reads:
            if name in parsed and name not in ordered and name != view.name:
                add(parsed[name])
        ordered[view.name] = View(view.name, view.grain, common | view.comments, view.query)

    for view in parsed.values():
        add(view)
    return ordered
