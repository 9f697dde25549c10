"""A page as one HTML document. Its policy lets nothing run but its own scripts, named by their hashes."""

import base64
import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jinja2 import Template

from forecaster.report.encoding import to_json

ASSETS = Path(__file__).parent / "assets"
SHARED = ("dom.js", "format.js", "download.js", "theme.js", "charts.js")
FORECASTS = (
    "source.js",
    "overview.js",
    "listing.js",
    "series.js",
    "blend.js",
    "planner/orders.js",
    "planner/accuracy.js",
    "planner/planning.js",
    "planner/what_if.js",
    "tuning.js",
    "runs.js",
    "app.js",
)


@dataclass(frozen=True)
class Document:
    html: str
    policy: str


def forecasts_page(data: Any = None) -> Document:
    """With no data, the page asks the server that it came from."""
    return document("Forecasts", FORECASTS, data)


def document(title: str, scripts: tuple[str, ...], data: Any) -> Document:
    library = _read("../vendor/echarts.min.js")
    style = _read("page.css")
    script = '"use strict";\n' + "\n".join(_read(name) for name in (*SHARED, *scripts))
    rules = [
        "default-src 'none'",
        f"script-src {_hash(library)} {_hash(script)}",
        f"style-src {_hash(style)}",
        f"connect-src '{'self' if data is None else 'none'}'",
        "base-uri 'none'",
        "form-action 'none'",
        "require-trusted-types-for 'script'",
    ]
    policy = "; ".join(rules)
    parts = {"library": library, "script": script, "style": style, "data": to_json(data)}
    return Document(Template(_read("page.html"), autoescape=True).render(title=title, policy=policy, **parts), policy)


def _read(name: str) -> str:
    return (ASSETS / name).read_text("utf-8")


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
