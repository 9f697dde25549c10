"""Write the pages and the typed keywords that are made from the code: uv run scripts/generate_docs.py"""

import json
import re
import tempfile
from pathlib import Path

from forecaster.config import FIELDS, TABLES, Settings
from forecaster.planning.orders.reading.columns import DELIVERIES, STOCK, SUPPLIERS
from forecaster.warehouse.commits import commit
from forecaster.warehouse.storage.storage import Storage
from forecaster.warehouse.views.definitions import views
from forecaster.warehouse.views.views_file import connect

KEYWORDS = '''"""The settings as typed keywords, for editors. `scripts/generate_docs.py` writes this file."""

from datetime import date
from typing import Any, Literal, TypedDict


class SettingKeywords(TypedDict, total=False):
'''
VIEWS = """# Tables

The views of `forecasts.duckdb`, from their own comments. `sales` and `series` also have the source's drivers and
describing columns. `scripts/generate_docs.py` writes this page.

Open the file read-only, with DuckDB 1.1 or later. Each run swaps in a new file, so connect again to see it. The views
read the files beside it, wherever the folder is copied or mounted. If you copy the file alone, or `ATTACH` it from
another place than it was written in, first `SET VARIABLE root = '/path/to/the/warehouse'`.

So that the history takes less room, a series' forecasts and quantiles are rounded as they are made: to 7 significant
digits, or to 3 decimals if that is finer. Weights are rounded to within 3e-7. A band's weights still sum to 1, and
other sums hold to about 6 digits. An override is not rounded, and nothing changes once it is stored.
"""
COLUMNS = """# The columns of the planning tables

The key is `series_id`, or the key columns of the sales. Case, spaces and punctuation in a header make no difference.
`scripts/generate_docs.py` writes this page.
"""
NAMES_SHOWN = 5
SETTINGS = """# Settings

None is needed to start. A flag overrides a variable, which overrides the file.
`scripts/generate_docs.py` writes this page.

```toml
# forecaster run --config shop.toml, or FORECASTER_CONFIG=shop.toml
source = "lake/sales/"
warehouse = "/srv/forecasts"
timezone = "Europe/Rome"
country = "IT"
models = ["default", "fls", "long_ar"]   # "default" stands for the default pool

[model_options.long_ar]
kind = "arima"
order = [3, 0, 0]
seasonal = [1, 0, 1]
```

Each setting is also a variable, such as `FORECASTER_HORIZON=14`. Write a list with commas, and a table as JSON.
Relative paths are taken from the working directory.

| Setting | Default | Meaning |
|---|---|---|
"""


def tables() -> str:
    parts = [VIEWS]
    with tempfile.TemporaryDirectory() as folder:
        commit(storage := Storage(folder), lambda empty: empty)
        with connect(storage) as con:
            for name, view in sorted(views().items()):
                query = "SELECT column_name, data_type, comment FROM duckdb_columns() WHERE table_name = ?"
                rows = con.execute(f"{query} ORDER BY column_index", [name]).fetchall()
                lines = "".join(f"| `{column}` | {kind} | {text} |\n" for column, kind, text in rows)
                parts.append(f"## `{name}`\n\n{view.grain}\n\n| Column | Type | Meaning |\n|---|---|---|\n{lines}")
    return "\n".join(parts)


def settings() -> str:
    def row(name: str) -> str:
        field = FIELDS[name]
        default = "" if field.default in (None, [], {}) else f"`{json.dumps(field.default)}`"
        choices = [f"`{choice}`" for choice in getattr(field.annotation, "__args__", ()) if isinstance(choice, str)]
        meaning = f"{field.description} One of {', '.join(choices)}." if choices else field.description
        return f"| `{name}` | {default} | {meaning} |\n"

    names = list(FIELDS)
    return SETTINGS + "".join(map(row, names[names.index("source") :] + names[: names.index("source")]))


def columns() -> str:
    parts = [COLUMNS]
    for described in (STOCK, DELIVERIES, SUPPLIERS):
        needed = "; ".join(" or ".join(f"`{name}`" for name in names) for names in described.required)
        lines = ""
        for field in (field for field in described.fields if field.meaning):
            names = [" ".join(name.split()) for name in field.names.split(",")[:NAMES_SHOWN]]
            lines += f"| `{field.name}` | {field.meaning} | {', '.join(names)} |\n"
        head = "| Column | Meaning | Some other names |\n|---|---|---|"
        parts.append(f"## `{described.side}`\n\nBeside the key, it needs: {needed}.\n\n{head}\n{lines}")
    return "\n".join(parts)


def keywords() -> str:
    def spelled(annotation: object) -> str:
        text = annotation.__name__ if isinstance(annotation, type) else str(annotation)
        text = re.sub(r"typing\.|datetime\.", "", text).replace("'", '"')
        return re.sub(r"^Optional\[(.*)\]$", r"\1 | None", text)

    fields = {name: field for name, field in Settings.model_fields.items() if name not in (*TABLES, "warehouse")}
    return KEYWORDS + "".join(f"    {name}: {spelled(field.annotation)}\n" for name, field in fields.items())


GENERATED = {
    "docs/tables.md": tables,
    "docs/settings.md": settings,
    "docs/planning/columns.md": columns,
    "forecaster/keywords.py": keywords,
}

if __name__ == "__main__":
    for path, text in GENERATED.items():
        (Path(__file__).parents[1] / path).write_text(text(), "utf-8")
