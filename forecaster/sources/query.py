"""A SELECT statement as the source. DuckDB runs it."""

import os
import re

import duckdb

from forecaster.connections.buckets import S3Prefix
from forecaster.errors import SourceError
from forecaster.sources.files.locate import register_s3
from forecaster.sources.intake import Intake
from forecaster.sources.table import Table, table_over


def accepts(given: object) -> bool:
    """A file's name may begin like a query, such as "from head office.csv"."""
    return isinstance(given, str) and is_query(given) and not os.path.exists(given)  # noqa: PTH110 (takes any length)


def is_query(text: str) -> bool:
    uncommented = re.sub(r"--[^\n]*|/\*.*?\*/", " ", text, flags=re.DOTALL)
    return bool(re.match(r"[\s(]*(select|with|from)[\s(*'\"]", uncommented, re.IGNORECASE))


def open_table(intake: Intake, query: str) -> Table:
    """The result is stored, so that the checks and the load see the same rows and the query runs once."""
    statements = intake.con.extract_statements(query)
    if len(statements) != 1 or statements[0].type != duckdb.StatementType.SELECT:
        raise SourceError("A query as the source has to be one SELECT statement.")
    if "s3://" in query:
        register_s3(intake.con, S3Prefix("s3://"))
    intake.how.setdefault("Format", "SQL query")
    return table_over(intake, intake.store("query", statements[0].query))
