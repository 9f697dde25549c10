import pytest
import xlsxwriter

from forecaster.errors import SourceError

HEAD = ("sku", "date", "sales")


@pytest.fixture
def book(tmp_path):
    def book(sheets, top=0, left=0, finish=lambda sheet: None):
        with xlsxwriter.Workbook(tmp_path / "sales.xlsx", {"default_date_format": "dd/mm/yy"}) as workbook:
            for title, rows in sheets.items():
                sheet = workbook.add_worksheet(title)
                for i, row in enumerate(rows):
                    sheet.write_row(top + i, left, row)
            finish(sheet)
        return tmp_path / "sales.xlsx"

    return book


def test_a_table_anywhere_on_the_sheet_that_has_sales(read, book, clean):
    rows = [("Report",), HEAD, *clean, ("tea", "soon", 1)]
    result = read(book({"About": [("Made by", "Ann")], "Empty": [], "Data": rows}, top=3, left=2))
    assert result.rows == clean
    assert result.issues == [("bad_date", 66)]


def test_typed_cells_keep_their_meaning(read, book, clean):
    assert read(book({"S": [HEAD, (42, clean[0][1], 1.234), ("x", clean[0][1], "0,5")]})).totals == {
        "42": 1.234,
        "x": 0.5,
    }


def test_like_sheets_are_read_together_and_unlike_ones_need_the_flag(read, book, clean):
    assert read(book({"A": [HEAD, *clean[:9]], "B": [HEAD, *clean[9:]]})).rows == clean
    path = book({"Sales": [HEAD, *clean], "Stock": [("sku", "date", "stock"), *clean]})
    with pytest.raises(SourceError, match='"Sales", "Stock" with --table'):
        read(path)
    assert read(path, table="sales").rows == clean


def test_merged_cells_count_in_each_row(read, book, clean):
    rows = [HEAD, *((None, day, 1) for _, day, _ in clean[:3])]
    path = book({"S": rows}, top=2, left=1, finish=lambda sheet: sheet.merge_range(3, 1, 5, 1, "tea"))
    assert read(path).totals == {"tea": 3}


def test_a_far_off_cell_is_refused_before_it_takes_all_memory(read, book, clean):
    with pytest.raises(SourceError, match="limit for a workbook"):
        read(book({"S": [HEAD, *clean]}, finish=lambda sheet: sheet.write(100_000, 400, 1)))


def test_error_cells_are_reported(read, book, clean):
    def with_errors(sheet):
        sheet.write_formula(62, 4, "=1/0", None, "#DIV/0!")
        sheet.write_formula(63, 2, "=NA()", None, "#N/A")

    rows = [HEAD, *clean, ("tea", clean[0][1]), (None, clean[0][1], 1)]
    result = read(book({"About": [("Made by", "us")], "S": rows}, top=1, left=2, finish=with_errors))
    assert (result.rows, result.issues) == (clean, [("bad_key", 64), ("bad_number", 63)])
    assert "#DIV/0!" in result.reading.issues[1].reason
