import shutil

import pytest

from tests.planner.chain import run


@pytest.fixture(scope="session")
def plain(tmp_path_factory):
    """After one run with no plan, override or launch. Tests only read it."""
    run(folder := tmp_path_factory.mktemp("chain"))
    return folder


@pytest.fixture
def folder(plain, tmp_path):
    return shutil.copytree(plain, tmp_path / "w")
