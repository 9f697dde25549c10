import bz2
import gzip
import io
import zipfile

import pytest

from forecaster.errors import SourceError
from forecaster.sources import limits
from forecaster.sources.options import ReadOptions
from forecaster.sources.parse import delimited
from forecaster.sources.read import read_source, scratch_connection


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


RESAVED = {
    "utf-16 tabs": lambda t: t.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda t: t.encode("utf-16-le"),
    "mark and semicolons": lambda t: ("sep=;\r\n" + t.replace(",", ";").replace("\n", "\r\n")).encode("utf-8-sig"),
    "old line ends": lambda t: t.replace("\n", "\r").rstrip(),
    "quoted": lambda t: '"' + t.replace(",", '", "').replace("\n", '"\n"')[:-1],
    "each line in quotes": lambda t: "".join(f'"{line}"\n' for line in t.splitlines()),
    "guarded zeros": lambda t: t.replace("0042", '="0042"'),
    "aligned": lambda t: t.replace(",", "   "),
    "titles": lambda t: 'Sales report\nDate:,2024-03-01\nStore,"North, 2"\n\nWhat,When,How many\n' + t,
    "units and totals": lambda t: t.replace("sales\n", "sales\n,,pcs\n") + ",,\nTotal,,2430\nPrinted by Ann\n",
    "header again": lambda t: t.replace("tea,2024-01-20", "sku,date,sales\ntea,2024-01-20"),
    "header spelling": lambda t: t.replace("sku,date,sales", " Product ID ,Order Date,Qty. (pcs)"),
    "index column": lambda t: "".join(f"{i or ''},{line},\n" for i, line in enumerate(t.splitlines())),
    "gzip": lambda t: gzip.compress(t.encode()),
    "bzip2": lambda t: bz2.compress(t.encode(), 5),
    "zip": lambda t: zipped(**{"x/sales.csv": t, "__MACOSX/x/._sales.csv": "\0", "README.txt": "Hello"}),
}


@pytest.mark.parametrize("way", RESAVED)
def test_a_resaved_file_reads_like_the_clean_one(read, write, text, clean, way):
    result = read(write(RESAVED[way](text)), max_bad_share=0)
    assert result.rows == clean
    assert result.reading.drivers == () and result.reading.describing[0] == "product"


@pytest.mark.parametrize(
    "encoding, names",
    [
        ("cp1252", ["Crème brûlée", "Käse"]),
        ("cp1250", ["Żółty ser", "Masło świeże", "Bułka"]),
        ("cp1251", ["Молоко", "Хлеб белый"]),
        ("cp932", ["おにぎり", "牛乳", "食パン"]),
    ],
)
def test_a_code_page_is_detected_and_noted(read, write, encoding, names):
    result = read(write("item,date,qty\n" + "".join(f"{name},2024-01-01,1\n" for name in names), encoding=encoding))
    assert set(result.totals) == set(names)
    assert "--encoding" in result.notes


def test_a_named_encoding_is_used_only_for_text_that_is_not_utf8(read, write):
    for encoding in ("cp850", "utf-8"):
        assert read(write("item,date,qty\nKäse,2024-01-01,1\n", encoding=encoding), encoding="cp850").totals == {
            "Käse": 1
        }


@pytest.mark.parametrize(
    "cells, expected",
    [
        (["1.234,5", "2.000", "0,5"], [1234.5, 2000, 0.5]),
        (["1,234.5", "2,000", "1,23,456"], [1234.5, 2000, 123456]),
        (["1 234,5", "1'000", "１２"], [1234.5, 1000, 12]),
        (["(3)", "4-", "−5", "1e3"], [-3, -4, -5, 1000]),
        (["3 kg", "0,5 kg", "2"], [3, 0.5, 2]),
        (["$1.50", "-€2", "n/a", ""], [1.5, -2, None, None]),
    ],
)
def test_number_spellings(read, write, cells, expected):
    path = write("date;sales\n" + "".join(f"2024-01-0{i};{cell}\n" for i, cell in enumerate(cells, 1)))
    assert [sales for *_, sales in read(path, max_bad_share=0).rows] == expected


def test_an_ambiguous_number_is_settled_by_another_column_or_the_flag(read, write):
    assert read(write("date;sales;price\n2024-01-01;1.234;0,99\n")).totals == {"all": 1234}
    path = write("date;sales\n2024-01-01;1.234\n")
    with pytest.raises(SourceError, match='"1.234".*line 2.*--decimal-mark'):
        read(path)
    assert read(path, decimal_mark="point").totals == {"all": 1.234}


@pytest.mark.parametrize(
    "content, message",
    [
        (b"", "no rows"),
        ("date,sales\n", "no rows"),
        ("a,2024-01-01,3\na,2024-01-02,4\n", "no header"),
        ('[{"date": "2024-01-01", "sales": 3}]', "JSON"),
        (bytes(range(256)), "not CSV"),
        (gzip.compress(b"date,sales\n2024-01-01,1\n" * 50)[:-12], "cut short"),
        (zipped(**{"photo.png": "x"}), "no CSV"),
        (b"SQLite format 3\0", "SQLite"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 11 else "",
)
def test_what_is_no_table_is_refused(read, write, content, message):
    with pytest.raises(SourceError, match=message):
        read(write(content))


@pytest.mark.parametrize(
    "limit, value, message",
    [
        ("UNZIPPED_BYTES", 100, "unzipped"),
        ("COLUMNS", 2, "3 columns"),
        ("SERIES", 1, "2 series"),
        ("YEARS", 0, "years"),
    ],
)
def test_limits(read, write, text, monkeypatch, limit, value, message):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(SourceError, match=message):
        read(write(gzip.compress(text.encode())))


def test_an_endless_line_is_refused(read, write):
    with pytest.raises(SourceError, match="has a line of over"):
        read(write(gzip.compress(b"a" * 3 * limits.LINE_BYTES, 1)))


@pytest.mark.parametrize(
    "odd",
    [
        "",
        "\n ,\t,\ntea,2024-02-19,x\r\nté ,2024-02-19,\n\n",
        "tea,2024-02-19,1",
        '"tea, green",2024-02-19,1\n',
        '"tea",2024-02-19,1\n',
        "tea,2024-02-19\n",
        "tea,2024-02-19,1,2\n",
        "tea,2024-02-19,1\x1a",
    ],
)
def test_a_file_reads_the_same_in_small_batches(write, text, monkeypatch, odd):
    path = write("\ufeffReport\n\n" + text + odd)

    def read():
        with scratch_connection(1) as (con, folder):
            reading = read_source(con, path, ReadOptions(), folder=folder)
            return con.execute("FROM incoming ORDER BY ALL").fetchall(), reading.issues, reading.notes

    expected = read()
    monkeypatch.setattr(delimited, "BATCH_CHARACTERS", 30)
    assert read() == expected
