import sys

import duckdb
import pandas
import pyarrow
import pyarrow.dataset
import pyarrow.parquet
import pytest

import forecaster
from forecaster.errors import SourceError
from tests.shop import LIGHT, table


@pytest.fixture
def rows(clean):
    return pyarrow.table(dict(zip(("sku", "date", "sales"), map(list, zip(*clean, strict=True)), strict=True)))


@pytest.fixture
def delta(rows, tmp_path):
    deltalake = pytest.importorskip("deltalake")
    deltalake.write_deltalake(path := tmp_path / "lake" / "sales", rows, partition_by=["sku"])
    deltalake.DeltaTable(path).delete("sales > 60")
    return path


def test_a_delta_table_is_read_by_its_log(read, delta, clean):
    assert read(delta).rows == [row for row in clean if row[2] <= 60]


def test_its_files_are_never_read_as_plain_parquet(read, delta, monkeypatch):
    for source in (delta.parent, delta / "sku=tea", f"{delta}/*/*.parquet"):
        with pytest.raises(SourceError, match='sales" is a table in Delta format'):
            read(source)
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(SourceError, match=r"is a Delta table.*forecaster\[delta\]"):
        read(delta)


@pytest.mark.parametrize(
    ("mark", "kind"),
    [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/hoodie.properties", "Hudi"), ("metadata/a.json", None)],
)
def test_other_table_formats_are_refused_by_name(read, write, rows, clean, tmp_path, mark, kind):
    write("{}", mark)
    pyarrow.parquet.write_table(rows, write("", "data/part.parquet"))
    for source in (tmp_path, tmp_path / "data"):
        if kind is None:
            assert read(source).rows == clean
            continue
        with pytest.raises(SourceError, match=f"in {kind} format"):
            read(source)


def test_arrow_tables_streams_and_relations(read, rows, clean):
    relation = duckdb.connect().from_arrow(rows)
    for source in (rows, rows.to_reader(7), rows.to_batches()[0], pyarrow.dataset.dataset(rows), relation):
        assert read(source).rows == clean


def test_polars_frames(read, rows, clean):
    polars = pytest.importorskip("polars")
    frame = polars.from_arrow(rows).with_columns(tags=polars.lit(["a"]), nothing=None)
    late = (polars.col("date").cast(polars.Datetime) + polars.duration(hours=23)).dt.replace_time_zone("America/Lima")
    for source in (frame, frame.lazy(), frame.cast({"sku": polars.Categorical}), frame.with_columns(late)):
        assert read(source).rows == clean


def test_a_backtest_can_be_given_a_stream():
    stream = pyarrow.Table.from_pandas(table(a=[4] * 40)).to_reader()
    assert len(forecaster.backtest(stream, windows=1, **LIGHT).forecasts) == 7


def test_keys_stored_as_bytes_or_padded_with_nul(read, tmp_path):
    keys = ["café".encode(), "café\0\0".encode(), b"\xff"]
    pandas.DataFrame({"sku": keys, "date": "2024-01-01", "qty": 1}).to_parquet(tmp_path / "s.parquet")
    assert read(tmp_path / "s.parquet").totals == {"café": 2, r"\xFF": 1}
