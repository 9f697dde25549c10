from datetime import date

import pytest

from forecaster.errors import SourceError
from forecaster.sources import limits

BAD = {
    "tea,soon,1": "bad_date",
    "tea,2024-02-30,1": "bad_date",
    "tea,1900-01-01,1": "stray_date",
    "tea,2205-01-01,1": "stray_date",
    "tea,2025-02-01,1": "stray_date",
    "tea,2024-02-19,n/a kg": "bad_number",
    "tea,2024-02-19,500 g": "bad_number",
    "tea,2024-02-19,1e999": "bad_number",
    ",2024-02-19,1": "bad_key",
    "tea,2024-02-19,1,5": "malformed_row",
    "tea,2024-02-19": "malformed_row",
    '"tea,2024-02-19,1': "malformed_row",
}


def test_bad_rows_are_set_aside_with_their_lines(read, write, text, clean):
    content = "Title\n\n" + text.replace("tea,2024-01-20", "\n".join(["", *BAD, "tea,2024-01-20"]))
    result = read(write(content), max_bad_share=0.2)
    assert result.rows == clean
    assert {line: kind for kind, line in result.issues} == dict(enumerate(BAD.values(), 35))
    assert {issue.file for issue in result.reading.issues} == {"sales.csv"}


def test_lines_are_counted_through_cells_with_line_breaks(read, write):
    result = read(write('date,sales,note\n2024-01-01,1,"a\n\nb"\n2024-01-02,x,\n'), max_bad_share=0.5)
    assert result.issues == [("bad_number", 5)]


def test_too_many_bad_rows_stop_the_reading(read, write, text):
    with pytest.raises(SourceError, match='sales.csv line 62: "lots" in column "sales".*9 of 69.*--max-bad-share'):
        read(write(text + "tea,2024-02-01,lots\n" * 9))


def test_the_list_is_capped_and_the_count_is_kept(read, write, text):
    issues = read(write(text + "tea,never,1\n" * 1000), max_bad_share=1).reading.issues
    assert len(issues) == limits.LISTED_ISSUES + 1
    assert sum(issue.rows for issue in issues) == 1000


def test_planned_rows_are_kept(read, write, text):
    assert read(write(text + "tea,2024-12-24,\n")).rows[-1] == ("tea", date(2024, 12, 24), None)


def test_an_unreadable_driver_costs_only_its_cell(read, write):
    result = read(write("date,sales,price\n2024-01-01,1,2\n2024-01-02,1,ask\n"))
    assert result.select("sales, price") == [(1, 2), (1, None)]
    assert result.issues == [("empty_cell", 3)]


def test_typed_rows_are_screened_too(read, database, tmp_path):
    database.execute(
        f"""COPY (FROM (VALUES ('a', DATE '2024-01-01', 1::DOUBLE),
            ('a', '2024-01-02', 'nan'), ('a', '2024-01-03', 'inf'),
            (NULL, '2024-01-03', 1), ('a', NULL, 1), ('a', 'infinity', 1)) t(sku, date, sales))
        TO '{tmp_path}/s.parquet'"""
    )
    result = read(tmp_path / "s.parquet", max_bad_share=1)
    assert result.rows == [("a", date(2024, 1, 1), 1), ("a", date(2024, 1, 2), None)]
    assert result.issues == [("bad_date", 5), ("bad_key", 4), ("bad_number", 3), ("stray_date", 6)]
