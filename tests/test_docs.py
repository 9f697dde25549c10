import re
import sys
from pathlib import Path
from types import ModuleType

import pytest

from forecaster.config import load_settings
from forecaster.models import MODELS
from forecaster.night.specs import make_spec
from scripts.generate_docs import GENERATED, SETTINGS
from tests.shop import night, table, view

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("page", GENERATED)
def test_generated_pages_are_current(page):
    assert (ROOT / page).read_text("utf-8") == GENERATED[page](), "run scripts/generate_docs.py"


def test_links_lead_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}

    for page in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists() and (not anchor or anchor in anchors(target)), f"{page.name}: {path}#{anchor}"


def test_the_example_model_runs(tmp_path, monkeypatch):
    code = (ROOT / "docs" / "architecture.md").read_text("utf-8").split("```python")[2].split("```")[0]
    module = ModuleType("forecaster.models.last_seen")
    exec(code, vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setitem(MODELS, "last_seen", ("last_seen.LastSeen", {}))
    night(table(a=[4] * 30), tmp_path, models=["last_seen"])
    assert view(tmp_path, "base_forecasts", "DISTINCT model, round(forecast, 1)").values.tolist() == [["last_seen", 4]]


def test_the_example_settings_load(tmp_path):
    (path := tmp_path / "shop.toml").write_text(SETTINGS.split("```toml")[1].split("```")[0])
    assert make_spec(load_settings(path)).pool["long_ar"].order == (3, 0, 0, 1, 0, 1)
