import shutil
from pathlib import Path

import pytest

from forecaster.report.page_data import PageData
from forecaster.warehouse.storage.storage import Storage
from tests.report import shop


@pytest.fixture(scope="session")
def warehouse(tmp_path_factory: pytest.TempPathFactory) -> Path:
    # The brackets would be a pattern to DuckDB.
    folder = tmp_path_factory.mktemp("report") / "it's [here]"
    shop.build(folder, first=folder.with_name("first"))
    return folder


@pytest.fixture(scope="session")
def one_run(warehouse: Path) -> Path:
    return warehouse.with_name("first")


@pytest.fixture(scope="session")
def only_blocked(tmp_path_factory: pytest.TempPathFactory) -> Path:
    shop.block(folder := tmp_path_factory.mktemp("blocked"))
    return folder


@pytest.fixture(scope="session")
def snapshot(warehouse: Path) -> PageData:
    return PageData(Storage(warehouse))


@pytest.fixture
def copied(warehouse: Path, tmp_path: Path) -> Path:
    return shutil.copytree(warehouse, tmp_path / "copy")
