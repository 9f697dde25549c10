from dataclasses import dataclass

import pandas as pd
import pytest
import sqlalchemy as sa

from tests.sources.conftest import clean, database, read  # noqa: F401 (fixtures)


@dataclass
class Db:
    """The user's side of a database."""

    url: str

    def __post_init__(self):
        url = self.url.replace("postgresql:", "postgresql+psycopg:").replace("mysql:", "mysql+pymysql:")
        quotes = {"init_command": "SET sql_mode = CONCAT(@@sql_mode, ',ANSI_QUOTES')"} if "mysql" in url else {}
        self.engine = sa.create_engine(url, poolclass=sa.NullPool, connect_args=quotes)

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
        if self.engine.name == "mysql":  # that server makes no table without a key
            columns = pd.io.sql.get_schema(frame, name, con=self.engine).strip().removesuffix(")")
            with self.engine.begin() as connection:
                columns = columns.replace("TABLE", "TABLE IF NOT EXISTS", 1).replace("FLOAT(53)", "DOUBLE")
                connection.exec_driver_sql(f"{columns}, id INT AUTO_INCREMENT INVISIBLE PRIMARY KEY)")
        frame.to_sql(name, self.engine, index=False, if_exists="append")


@pytest.fixture
def pg(postgres):
    return Db(postgres.new_database())


@pytest.fixture
def lite(tmp_path):
    return Db(f"sqlite:///{tmp_path}/shop.db")


@pytest.fixture
def my(mariadb):
    return Db(mariadb.new_database())


@pytest.fixture(params=["lite", *(pytest.param(name, marks=pytest.mark.slow) for name in ("pg", "my"))])
def db(request):
    return request.getfixturevalue(request.param)
