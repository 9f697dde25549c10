from pathlib import Path

import pytest

from forecaster.errors import SourceError

SHARED = Path(__file__).parents[3] / "shared"
RAW = SHARED / "data" / "raw"
PLANTS = ["CutFlowers", "PotOwn", "PotPurchased", "Wholesale", "FruitsVegs", "Commodity"]

pytestmark = pytest.mark.skipif(not RAW.is_dir(), reason="other people's sales data is not part of the repository")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, options, series, units",
    [
        ("french_bakery_receipts.csv.zip", {}, 149, 359_988),
        ("ru_retail_10ts.csv", {}, 11, 78_147),
        ("brazil_dayfirst.csv", {}, 1, 84_830),
        ("ru_sales_cp1251.csv", {}, 24, 178_954),
        ("horticulture_cashier.csv", {"sales_column": PLANTS}, 6, 785_692.99),
    ],
)
def test_files_as_they_were_found(read, name, options, series, units):
    totals = read(RAW / name, max_bad_share=0, **options).totals
    assert (len(totals), round(sum(totals.values()), 2)) == (series, units)


@pytest.mark.parametrize(
    "name, message",
    [
        ("horticulture_cashier.csv", "--sales-column"),
        ("ru_monthly_title_rows.xlsx", "monthly"),
    ],
)
def test_files_that_need_a_message(read, name, message):
    with pytest.raises(SourceError, match=message):
        read(RAW / name)


def test_every_row_of_the_awkward_cases_is_read(read):
    for path in (SHARED / "cases").glob("*.csv"):
        result = read(path)
        assert (len(result.rows), result.issues) == (len(path.read_text().splitlines()) - 1, []), path.name
