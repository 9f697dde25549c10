"""Which of a source's columns played which part. A warehouse keeps this, so that later files are read the same way."""

from pydantic import BaseModel, ConfigDict

from forecaster.periods import Period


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
    read_as: int = 0  # for a database, a hash of its table and how it was read. While that stays, recent days will do
    period: Period | None = None  # that the sales come by. None until a load has settled it
