"""What keeps the code easy to find one's way in."""

import ast
import re
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
MOST_FILES = 16
# docs/glossary.md has the words to use.
JARGON = re.compile(r"(?<![a-z])(pilot|scene|recipe|timeline|epoch)s?(?![a-z])", re.IGNORECASE)
STORED_BY_EARLIER_FORMATS = ("migrations.py",)
OTHER_MEANINGS = re.compile(r"epochs|epoch_\w+|epoch\(|'epoch'")  # a perceptron's option, and Unix time


def files_in(*folders):
    paths = (path for folder in folders for path in (ROOT / folder).rglob("*"))
    return [path for path in paths if path.is_file() and not {"__pycache__", "vendor", "images"} & set(path.parts)]


def test_no_folder_has_too_many_files():
    counts = Counter(path.parent for path in files_in("forecaster", "sql", "docs", "tests", "benchmarks"))
    assert {folder: count for folder, count in counts.items() if count > MOST_FILES} == {}


def test_every_package_says_its_job():
    packages = [path for path in files_in("forecaster") if path.name == "__init__.py"]
    assert [path for path in packages if not ast.get_docstring(ast.parse(path.read_text("utf-8")))] == []


def test_the_words_are_ordinary_ones():
    found = []
    for path in (ROOT / "README.md", *files_in("forecaster", "sql", "dags", "docs")):
        if path.name not in STORED_BY_EARLIER_FORMATS:
            text = OTHER_MEANINGS.sub("", f"{path.name} {path.read_text('utf-8')}")
            found += [(path.name, word) for word in JARGON.findall(text)]
    assert found == []
