import os

import pytest

from forecaster.airflow.catalogues import LISTING, catalogue_of, catalogues
from forecaster.errors import SettingsError


@pytest.fixture(autouse=True)
def no_settings(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("FORECASTER_")]:
        monkeypatch.delenv(name)


def test_the_variables_set_only_the_default_catalogue(monkeypatch, tmp_path):
    (tmp_path / "north.toml").write_text('warehouse = "north"')
    monkeypatch.setenv(LISTING, "north.toml")
    monkeypatch.setenv("FORECASTER_SOURCE", "sales.csv")
    monkeypatch.setenv("FORECASTER_WAREHOUSE", "w")
    found = {name: (settings.source, settings.warehouse) for name, settings in catalogues().items()}
    assert found == {"forecaster_nightly": ("sales.csv", "w"), "forecaster_nightly_north": (None, "north")}


def test_a_file_with_no_warehouse_fails_alone(monkeypatch, tmp_path):
    (tmp_path / "north.toml").write_text('warehouse = "north"')
    (tmp_path / "south.toml").write_text('source = "sales.csv"')
    monkeypatch.setenv(LISTING, "north.toml,south.toml")
    assert list(catalogues()) == ["forecaster_nightly_north"]
    with pytest.raises(SettingsError, match="has no `warehouse`"):
        catalogue_of("forecaster_weekly_south").settings()


def test_two_files_cannot_share_a_name(monkeypatch):
    monkeypatch.setenv(LISTING, "a/shop.toml,b/shop.toml")
    with pytest.raises(SettingsError, match="same name"):
        catalogues()
