from dataclasses import dataclass
from datetime import date, timedelta

import duckdb
import pytest

from forecaster.sources.intake import Reading
from forecaster.sources.options import ReadOptions
from forecaster.sources.read import read_source


@dataclass
class Result:
    con: duckdb.DuckDBPyConnection
    reading: Reading

    def select(self, columns):
        return self.con.execute(f"SELECT {columns} FROM {self.reading.relation} ORDER BY ALL").fetchall()

    @property
    def rows(self):
        return self.select("series_id, date, sales")

    @property
    def totals(self):
        return dict(
            self.con.execute(f"SELECT series_id, sum(sales) FROM {self.reading.relation} GROUP BY 1").fetchall()
        )

    @property
    def issues(self):
        return [(issue.kind, issue.line) for issue in self.reading.issues]

    @property
    def notes(self):
        return " ".join(self.reading.notes)


@pytest.fixture(scope="session")
def database():
    with duckdb.connect(config={"threads": 1}) as con:
        yield con


@pytest.fixture
def read(database):
    def read(source, plan=False, **options):
        con = database.cursor()
        return Result(con, read_source(con, source, ReadOptions(**options), side="plan" if plan else None))

    return read


@pytest.fixture
def write(tmp_path):
    def write(content, name="sales.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def clean():
    """Two products over 30 days that cross a month's end, in the order of `Result.rows`."""
    start = date(2024, 1, 20)
    return [(key, start + timedelta(i), float(i + base)) for key, base in (("0042", 2), ("tea", 50)) for i in range(30)]


@pytest.fixture
def text(clean):
    return "sku,date,sales\n" + "".join(f"{key},{day},{sales:g}\n" for key, day, sales in clean)
