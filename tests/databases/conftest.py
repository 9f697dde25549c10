from dataclasses import dataclass

import pandas as pd
import pytest
import sqlalchemy as sa

from tests.sources.conftest import clean, database, read  # noqa: F401 (fixtures)

ON_POSTGRES = pytest.mark.slow


@dataclass
class Db:
    """The user's side of a database."""

    url: str

    def __post_init__(self):
        self.engine = sa.create_engine(self.url.replace("postgresql:", "postgresql+psycopg:"), poolclass=sa.NullPool)

    def do(self, *statements):
        with self.engine.begin() as connection:
            for statement in statements:
                connection.execute(sa.text(statement))

    def frame(self, sql):
        with self.engine.connect() as connection:
            rows = connection.execute(sa.text(sql))
            return pd.DataFrame(rows.all(), columns=list(rows.keys()))

    def values(self, sql):
        return self.frame(sql).iloc[:, 0].tolist()

    def put(self, name, frame):
        frame = frame.assign(date=pd.to_datetime(frame.date).dt.date) if "date" in frame else frame
        frame.to_sql(name, self.engine, index=False, if_exists="append")


@pytest.fixture
def pg(postgres):
    return Db(postgres.new_database())


@pytest.fixture
def lite(tmp_path):
    return Db(f"sqlite:///{tmp_path}/shop.db")


@pytest.fixture(params=["lite", pytest.param("pg", marks=ON_POSTGRES)])
def db(request):
    return request.getfixturevalue(request.param)
