import subprocess
import sys

import duckdb
import pandas
import pyarrow.parquet
import pytest

from forecaster.errors import SourceError
from forecaster.sources.options import ReadOptions
from forecaster.sources.read import read_source


@pytest.fixture
def frame(clean):
    return pandas.DataFrame(clean, columns=["sku", "date", "sales"])


@pytest.fixture
def shop(tmp_path, frame):
    path = tmp_path / "it's [a] shop.duckdb"
    with duckdb.connect(path) as con:
        con.register("frame", frame)
        con.execute("CREATE TABLE till AS FROM frame; CREATE SCHEMA mart; CREATE VIEW mart.daily AS FROM till")
        con.execute("""CREATE VIEW mart.built AS FROM "it's [a] shop".main.till""")
    return path


@pytest.mark.parametrize("partition", ["sku", "date"])
def test_hive_partitions(read, frame, clean, tmp_path, partition):
    frame.to_parquet(tmp_path / "sales", partition_cols=[partition])
    (tmp_path / "sales" / "_SUCCESS").touch()
    assert read(tmp_path / "sales").rows == clean


def test_a_parquet_file_delivered_twice_counts_once(read, frame, clean, tmp_path):
    frame.to_parquet(tmp_path / "a.parquet")
    frame.to_parquet(tmp_path / "b.parquet")
    assert read(f"{tmp_path}/*.parquet").rows == clean


def test_a_parquet_file_without_sales_is_named(read, frame, tmp_path):
    frame.to_parquet(tmp_path / "a.parquet")
    frame.drop(columns="sales").to_parquet(tmp_path / "b.parquet")
    with pytest.raises(SourceError, match='b.parquet has no column "sales"'):
        read(tmp_path)


def test_nan_that_parquet_statistics_omit_is_empty(read, clean, tmp_path):
    table = pyarrow.table({"date": [day for _, day, _ in clean[:3]], "sales": [1.0, float("nan"), 2.0]})
    pyarrow.parquet.write_table(table, tmp_path / "s.parquet")
    assert [sales for *_, sales in read(tmp_path / "s.parquet").rows] == [1, None, 2]


def test_missing_empty_and_damaged_sources(read, write, frame, tmp_path):
    frame[:0].to_parquet(tmp_path / "empty.parquet")
    (tmp_path / "none").mkdir()
    for source, message in [
        (tmp_path / "absent.parquet", "no file or folder"),
        (tmp_path / "none", "no Parquet"),
        (tmp_path / "empty.parquet", "no rows"),
        (write(b"PAR1 and no more", "cut.parquet"), "cannot be read.*cut.parquet"),
        ("ftp://example.invalid/sales.csv", "ftp:// cannot be read"),
    ]:
        with pytest.raises(SourceError, match=message):
            read(source)


def test_parquet_is_read_lazily_and_without_pandas(frame, tmp_path):
    frame.to_parquet(tmp_path / "s.parquet")
    script = """
import sys, duckdb
from forecaster.sources.read import ReadOptions, read_source
con = duckdb.connect()
read_source(con, sys.argv[1], ReadOptions())
assert 'PARQUET' in con.execute('EXPLAIN FROM incoming').fetchall()[0][1].upper()
assert 'pandas' not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "s.parquet"], check=True)


def test_tables_views_and_queries_of_a_database(read, shop, clean):
    for table in (
        "till",
        "built",
        "daily",
        "mart.daily",
        "SELECT * FROM till JOIN mart.daily USING (sku, date, sales)",
    ):
        assert read(shop, table=table).rows == clean
    with pytest.raises(SourceError, match='"till", .*"mart.daily" with --table'):
        read(shop)


def test_a_locked_database(read, shop):
    hold = "import sys, duckdb; con = duckdb.connect(sys.argv[1]); print(flush=True); sys.stdin.read()"
    with subprocess.Popen([sys.executable, "-c", hold, shop], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        with pytest.raises(SourceError, match="is locked"):
            read(shop, table="till")


def test_a_query_as_text_or_in_a_file(read, write, frame, clean, tmp_path):
    frame.to_parquet(tmp_path / "s.parquet")
    query = f"-- Nightly\nSELECT * FROM '{tmp_path}/s.parquet'; -- done"
    assert read(query).rows == read(write(query, "sales.sql")).rows == clean
    with pytest.raises(SourceError, match="one SELECT"):
        read("SELECT 1; CREATE TABLE t (i INT)")
    with pytest.raises(SourceError, match="nowhere"):
        read("SELECT * FROM nowhere")


def test_data_frames(read, frame, clean):
    before = frame.copy()
    wide = frame.assign(date=pandas.to_datetime(frame.date)).pivot(index="date", columns="sku", values="sales")
    for source in (frame, frame.set_index(["sku", "date"]), frame.astype({"sku": "category"}), wide, wide.T):
        assert read(source).rows == clean
    pandas.testing.assert_frame_equal(frame, before)


def test_a_name_can_be_read_into_again(read, write, text, shop, clean):
    result = read(write(text))
    for _ in range(2):
        read_source(result.con, shop, ReadOptions(table="till"))
    read_source(result.con, write("date,promo\n2030-01-01,1\n"), ReadOptions(), name="plan", side="plan")
    assert result.rows == clean
