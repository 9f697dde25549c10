import re
from pathlib import Path

import pytest

from docs.generate import PAGES, SETTINGS
from forecaster.config import load_settings
from forecaster.pipeline.recipes import make_recipe

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("page", PAGES)
def test_generated_pages_are_current(page):
    assert (ROOT / "docs" / page).read_text("utf-8") == PAGES[page](), "run docs/generate.py"


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_example_settings_load(tmp_path):
    (path := tmp_path / "shop.toml").write_text(SETTINGS.split("```toml")[1].split("```")[0])
    assert make_recipe(load_settings(path)).pool["long_ar"].order == (3, 0, 0, 1, 0, 1)
