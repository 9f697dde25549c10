"""How to read a source. Each field is a top-level setting and a command-line flag."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from forecaster.periods import Period

Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]


class ReadOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    date_column: str | None = Field(default=None, description="The column that holds the day.")
    sales_column: list[str] = Field(
        default=[],
        description="The column with the quantity sold, or `none` if each row is one unit. "
        "In a file with a column per product, repeat it for each.",
    )
    key_column: list[str] = Field(default=[], description="A column that identifies a series. Repeatable.")
    driver_column: list[str] = Field(
        default=[], description="A further numeric column that affects sales, such as temperature. Repeatable."
    )
    status_column: list[str] = Field(
        default=[],
        description="A column that marks rows as cancelled, refunded or tests. `none` counts every row. Repeatable.",
    )
    table: str | None = Field(
        default=None, description="The table, view or SELECT to read from a database, or the sheet of a workbook."
    )
    plan_table: str | None = Field(default=None, description="The same for `plan`. By default, the one named plan.")
    events_table: str | None = Field(
        default=None, description="The same for the dates in `events`. By default, the one named events."
    )
    stock_table: str | None = Field(default=None, description="The same for `stock`. By default, the one named stock.")
    deliveries_table: str | None = Field(
        default=None, description="The same for `deliveries`. By default, the one named deliveries."
    )
    suppliers_table: str | None = Field(
        default=None, description="The same for `suppliers`. By default, the one named suppliers."
    )
    overrides_table: str | None = Field(
        default=None, description="The same for `overrides`. By default, the one named overrides."
    )
    launches_table: str | None = Field(
        default=None, description="The same for `launches`. By default, the one named launches."
    )
    period: Literal["auto", "day", "week", "month"] = Field(
        default="auto", description="What to forecast by. `auto` is the warehouse's period, or else that of the sales."
    )
    week_start: Weekday | None = Field(
        default=None, description="A week's first day. By default Monday, or what the dates of weekly sales suggest."
    )
    timezone: str = Field(default="UTC", description="The shop's time zone, such as Europe/Rome.")
    date_order: Literal["auto", "dmy", "mdy", "ymd"] = Field(
        default="auto", description="The order of day, month and year in a date such as 01/02/24."
    )
    decimal_mark: Literal["auto", "point", "comma"] = Field(
        default="auto", description="The decimal mark in a number such as 1.234 or 1,234."
    )
    encoding: str | None = Field(default=None, description="The encoding of text that is not Unicode, such as cp1250.")
    overlap: Literal["auto", "sum", "last"] = Field(
        default="auto", description="When files hold the same series and day: add them up, or take the last by name."
    )
    max_bad_share: float = Field(
        default=0.05, ge=0, le=1, description="The share of unreadable rows past which a source is refused."
    )

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        from charset_normalizer.utils import iana_name

        return name and iana_name(name)


class ForecastsOptions(ReadOptions):
    """For a table of forecasts, whose name is an option of its model."""

    forecasts_table: str | None = None

    @classmethod
    def of(cls, options: ReadOptions, own: dict[str, Any]) -> "ForecastsOptions":
        """It comes from another system than the sales, so it shares their keys but not how they are written."""
        shared = options.model_dump(include={"key_column", "timezone", "max_bad_share"}, exclude_unset=True)
        return cls(**shared, **own)


class Roles(BaseModel):
    """Columns go by their names in the source. `drivers` and `describing` are keyed by the names in the tables."""

    model_config = ConfigDict(extra="forbid")

    date: str | None = None
    sales: list[str] = []  # empty for a wide table whose products were guessed, since new ones may come
    keys: list[str] = []  # empty where usual names make the key, as they do the same in every file
    drivers: dict[str, str] = {}
    flags: list[str] = []  # the drivers that were taken for holding only 0 and 1, and not for their names
    describing: dict[str, str] = {}
    unused: list[str] = []  # the columns that held values and played no part
    status: list[str] = []  # as --status-column named them
    is_turned: bool = False  # whether sales are negative in the source, as in a stock ledger
    read_as: int = 0  # for a database, a hash of its table and how it was read. While that stays, recent days will do
    period: Period | None = None  # that the sales come by. None until a load has settled it
