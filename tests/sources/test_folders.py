from datetime import date

import pytest

from forecaster.errors import SourceError

HEAD = "sku,date,sales\n"


def test_daily_files_may_differ_in_spelling(read, write, tmp_path):
    write(HEAD + "tea,2024-01-01,1\n", "1.csv")
    write("Qty;Date;SKU\n2,5;02.01.2024;tea\n", "2.CSV", "utf-16")
    write("", "3.csv")
    write("Not sales", "README.txt")
    write("junk", ".hidden.csv")
    result = read(tmp_path)
    assert result.totals == {"tea": 3.5}
    assert result.issues == [("empty_file", None)]


def test_the_day_and_store_may_be_in_the_path(read, write, tmp_path):
    for name in ("store=01/sales_2024-01-01.csv", "store=01/sales_2024-01-02.csv"):
        write("sku,qty\ntea,1\n", name)
    assert read(tmp_path).rows == [("01|tea", date(2024, 1, 1), 1), ("01|tea", date(2024, 1, 2), 1)]


def test_a_file_without_a_needed_column_is_named(read, write, tmp_path):
    write(HEAD + "tea,2024-01-01,1\n", "1.csv")
    write("date,sales\n2024-01-02,1\n", "2.csv")
    with pytest.raises(SourceError, match='2.csv has no column "sku"'):
        read(tmp_path)


@pytest.mark.parametrize(
    "content", [HEAD + "tea,2024-01-01,1\ntea,2024-01-01,1\n", "date,tea,jam\n2024-01-01,2,\n"], ids=["till", "wide"]
)
def test_a_file_delivered_twice_counts_once(read, write, tmp_path, content):
    write(content, "sales.csv")
    write(content.replace(",", ";"), "sales (1).csv")
    write(content, "sales (2).csv")
    result = read(tmp_path)
    assert result.totals == {"tea": 2}
    assert result.issues == [("repeated_file", None)] * 2


def test_rolling_exports_count_each_day_once(read, write, tmp_path):
    write(HEAD + "tea,2024-01-01,1\ntea,2024-01-02,2\n", "a.csv")
    write(HEAD + "tea,2024-01-02,2\ntea,2024-01-03,4\n", "b.csv")
    assert read(tmp_path).totals == {"tea": 7}


def test_files_that_disagree_need_the_flag(read, write, tmp_path):
    write(HEAD + "tea,2024-01-01,1\njam,2024-01-01,5\n", "day_9.csv")
    write(HEAD + "tea,2024-01-01,2\n", "day_10.csv")
    with pytest.raises(SourceError, match="day_9.csv.*day_10.csv.*--overlap last"):
        read(tmp_path)
    assert read(tmp_path, overlap="last").totals == {"tea": 2, "jam": 5}
    assert read(tmp_path, overlap="sum").totals == {"tea": 3, "jam": 5}


def test_till_lines_add_up_across_files(read, write, tmp_path):
    write(HEAD + "tea,2024-01-01 09:00,1\ntea,2024-01-01 09:30,1\n", "am.csv")
    write(HEAD + "tea,2024-01-01 15:00,1\ntea,2024-01-01 16:00,1\n", "pm.csv")
    assert read(tmp_path).totals == {"tea": 4}


def test_glob_characters_and_quotes_in_names(read, write, database, tmp_path):
    folder = tmp_path / "it's [new]"
    write(HEAD + "tea,2024-01-01,1\n", "it's [new]/a*.csv")
    write(HEAD + "tea,2024-01-02,2\n", "it's [new]/ab.csv")
    for name, sales in (("a?", 4), ("ab", 8)):
        database.sql(f"SELECT '{name}' AS sku, DATE '2024-01-01' AS date, {sales} AS y").write_parquet(
            str(folder / f"{name}.parquet")
        )
    assert read(folder / "a*.csv").totals == {"tea": 1}
    assert read(folder / "*.csv").totals == {"tea": 3}
    assert read(folder / "a?.parquet").totals == {"a?": 4}
    with pytest.raises(SourceError, match="mixes Parquet"):
        read(folder)
