"""How to read a source. Each field is a top-level setting and a command-line flag."""

from pydantic import BaseModel, ConfigDict, Field


class ReadOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    date_column: str | None = Field(None, description="The column that holds the day.")
    sales_column: list[str] = Field([], description="The quantity sold. Repeat it to name a wide file's products.")
    key_column: list[str] = Field([], description="A column that identifies a series. Repeatable.")
    driver_column: list[str] = Field([], description="A further numeric driver. Repeatable.")
    table: str | None = Field(None, description="The table or view of a DuckDB file, or the sheet of a workbook.")
    timezone: str = Field("UTC", description="The shop's time zone, such as Europe/Rome.")
