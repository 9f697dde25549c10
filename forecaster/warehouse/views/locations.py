"""SQL that finds the warehouse's files from inside a view, also after the folder has been copied, moved or mounted."""

import glob
import re
from dataclasses import dataclass

import duckdb

from forecaster.text.sql import literal
from forecaster.warehouse.commits import VIEWS_FILE

CHOSEN_FOLDER = "getvariable('root')"
# A path has to be a constant. The one constant that tells which file is open is the default temporary folder beside it.
_BESIDE_FILE = literal(rf"^(.+)[/\\]{re.escape(VIEWS_FILE)}\.tmp$")
_OPENED_IN = f"nullif(regexp_extract(current_setting('temp_directory'), {_BESIDE_FILE}, 1), '')"
OPENED_FOLDER = rf"regexp_replace({_OPENED_IN}, '([*?\[])', '[\1]', 'g')"  # DuckDB takes every path for a pattern
SIGNATURE = "written_in"


@dataclass(frozen=True)
class Location:
    """`root` is where the warehouse is now. With `follows_file`, the views never read it from a copy."""

    root: str
    follows_file: bool = False

    def sign(self, con: duckdb.DuckDBPyConnection) -> None:
        """Leave a mark by which the views find their own database among those that are attached."""
        con.execute(f"CREATE SEQUENCE {SIGNATURE}; COMMENT ON SEQUENCE {SIGNATURE} IS {literal(self.root)}")

    def scan(self, paths: list[str], columns_differ: bool = False) -> str:
        """A relation of the Parquet files at these paths from the root."""
        found = f"coalesce({CHOSEN_FOLDER}, {OPENED_FOLDER})" if self.follows_file else CHOSEN_FOLDER
        root = f"coalesce({found}, {literal(glob.escape(self.root))})"
        listed = literal("".join(f"|/{path}" for path in paths))
        files = f"string_split(substr(replace({listed}, '|', chr(1) || {root}), 2), chr(1))"
        scan = f"read_parquet({files}, hive_partitioning = false, union_by_name = {columns_differ})"
        return f"(FROM {scan} WHERE {found} IS NOT NULL OR {self._in_place()})" if self.follows_file else scan

    def _in_place(self) -> str:
        """For a file whose own folder is not known in time, as after ATTACH: true, or an error if it is a copy."""
        advice = (
            f"This {VIEWS_FILE} was written in {self.root}, and is attached from another folder. "
            "Run `forecaster doctor` there, or SET VARIABLE root to that folder."
        )
        # DuckDB 1.x gives the path as it was typed, which may be relative.
        attached = r"regexp_replace(replace(path, '\', '/'), '^(~/|\.\.?/)+', '')"
        original = literal(f"{self.root}/{VIEWS_FILE}".replace("\\", "/"))
        return (
            f"(SELECT CASE WHEN bool_or(NOT ends_with({original}, {attached})) THEN error({literal(advice)})"
            f" ELSE true END FROM duckdb_sequences() AS mark JOIN duckdb_databases() USING (database_name)"
            f" WHERE sequence_name = '{SIGNATURE}' AND mark.comment = {literal(self.root)})"
        )
