from datetime import date, datetime
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from forecaster.errors import SourceError

MONDAY, TUESDAY = date(2024, 1, 8), date(2024, 1, 9)


def stamped(path, *stamps, int96=True):
    rows = pa.table({"date": [datetime.fromisoformat(stamp) for stamp in stamps], "sales": [1] * len(stamps)})
    pq.write_table(rows, path, use_deprecated_int96_timestamps=int96, store_schema=False)
    return path


def days_of(result):
    return [day for (day,) in result.select("date")]


def test_sparks_timestamps_are_in_utc(read, tmp_path):
    midnights_in_rome = stamped(tmp_path / "a.parquet", "2024-01-07T23:00", "2024-01-08T23:00")
    assert days_of(read(midnights_in_rome, timezone="Europe/Rome")) == [MONDAY, TUESDAY]
    with pytest.raises(SourceError, match="--timezone"):
        read(midnights_in_rome)
    evenings_in_chicago = stamped(tmp_path / "b.parquet", "2024-01-09T01:10", "2024-01-09T02:20", "2024-01-09T15:05")
    assert days_of(read(evenings_in_chicago, timezone="America/Chicago")) == [MONDAY, MONDAY, TUESDAY]
    assert "counted on UTC days" in read(evenings_in_chicago).notes


def test_sparks_plain_days_and_other_timestamps_stay_as_written(read, tmp_path):
    labels = stamped(tmp_path / "a.parquet", "2024-01-08", "2024-01-09")
    plain = stamped(tmp_path / "b.parquet", "2024-01-08T01:10", "2024-01-09T02:20", int96=False)
    for path in (labels, plain):
        assert days_of(read(path, timezone="America/Chicago")) == [MONDAY, TUESDAY]


def test_files_of_both_kinds_are_refused(read, tmp_path):
    stamped(tmp_path / "a.parquet", "2024-01-08T01:10")
    stamped(tmp_path / "b.parquet", "2024-01-09T02:20", int96=False)
    with pytest.raises(SourceError, match="INT96"):
        read(tmp_path, timezone="Europe/Rome")


@pytest.mark.parametrize("unit", ["us", "ns"])
@pytest.mark.parametrize("zone", ["Europe/Rome", "+01:00"])
def test_a_setting_moves_no_day_out_of_its_own_zone_unsaid(read, tmp_path, zone, unit):
    def written(*stamps):
        pd.DataFrame({"date": pd.DatetimeIndex(stamps, tz=zone).as_unit(unit), "sales": 1}).to_parquet(
            tmp_path / "a.parquet"
        )
        return read(tmp_path / "a.parquet", timezone="UTC")

    assert days_of(written("2024-01-08", "2024-01-09")) == [MONDAY, TUESDAY]
    assert "count on the days of --timezone UTC" in written("2024-01-08 00:30", "2024-01-09 12:00").notes


def test_the_compose_file_sets_no_zone_of_its_own():
    assert "FORECASTER_TIMEZONE: ${TIMEZONE:-}\n" in (Path(__file__).parents[2] / "docker/compose.yaml").read_text()
