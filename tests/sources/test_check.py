from datetime import date

import pytest

from forecaster.airflow.waiting import last_day_in_source
from forecaster.config import load_settings
from forecaster.errors import SourceError
from forecaster.jobs.check_sources import check_sources


def test_the_description_is_harmless_and_writes_nothing(write, text, tmp_path, monkeypatch):
    path = write(text + "\x1b[2Jx,2024-02-01,1\ntea,2024-02-01,-1\ntea,\x1b]0;x\x07,1\n")
    monkeypatch.chdir(tmp_path)
    (described,) = check_sources(load_settings(source=path))
    for part in ("Series      3", "2,430", "2024-01-20 to 2024-02-18", "till lines: 1.", "sales.csv line 64"):
        assert part in described
    assert described.replace("\n", "").isprintable()
    assert list(tmp_path.iterdir()) == [path]


def test_the_last_sale_day(write, text, tmp_path):
    def last_sale_day(source):
        return last_day_in_source(load_settings(source=source, warehouse=tmp_path / "w"))

    assert last_sale_day(write(text + "tea,2024-03-01,\ntea,2205-01-01,1\n")) == date(2024, 2, 18)
    assert last_sale_day(tmp_path / "late.csv") is None
    assert last_sale_day(write("")) is None
    with pytest.raises(SourceError):
        last_sale_day(write("a,b\nx,y\n"))
