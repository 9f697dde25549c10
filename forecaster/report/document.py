"""A page as one HTML document, with its data as JSON. Its policy lets nothing run but its own scripts."""

import base64
import gzip
import hashlib
import json
import math
from dataclasses import asdict, dataclass
from datetime import date
from pathlib import Path
from typing import Any

from jinja2 import Template

from forecaster.evaluate.experiment import LAMBDAS, RECHOOSE_DAYS, SMOOTHING, Experiment
from forecaster.periods import to_date
from forecaster.warehouse.views.queries import replacing

ESCAPES = str.maketrans({"<": "\\u003c", ">": "\\u003e", "&": "\\u0026"})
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


def write_experiment(result: Experiment, out: Path) -> None:
    data = asdict(result) | {
        "days": [to_date(day) for day in result.days],
        "smoothed_errors": result.smoothed_errors.T.tolist(),
        "weights": result.weights.T.round(3).tolist(),
        "lambdas": LAMBDAS,
        "smoothing": SMOOTHING,
        "rechoose_days": RECHOOSE_DAYS,
    }
    with replacing(out) as path:
        path.write_text(document("The experiment", ("experiment.js",), data).html, "utf-8")
