"""A pandas data frame as a table. The caller's frame is left as it is."""

from typing import Any

from forecaster.errors import SourceError
from forecaster.sources.intake import Intake, NotReadyError
from forecaster.sources.table import Table, check_width, table_over
from forecaster.text.sql import identifier


def accepts(given: object) -> bool:
    import pandas

    return isinstance(given, pandas.DataFrame | pandas.Series)


def open_table(intake: Intake, frame: Any) -> Table:
    import pandas

    if isinstance(frame, pandas.Series):
        frame = frame.to_frame("sales" if frame.name is None else frame.name)
    check_width(frame.shape[1], "The data frame")
    if frame.empty and not (intake.plan and frame.shape[1]):
        raise NotReadyError(f"The {intake.side} table has no columns." if intake.side else "The source has no rows.")
    if frame.columns.nlevels > 1:
        raise SourceError("The data frame has several levels of column names. Flatten or stack them first.")
    telling = any(frame.index.names) or not pandas.api.types.is_integer_dtype(frame.index)
    repeated = set(frame.index.names) <= set(frame.columns)
    frame = frame.reset_index(drop=repeated or not telling, allow_duplicates=True)
    names = [str(name) for name in frame.columns]
    frame.columns = [f"c{i}" for i in range(len(names))]
    for name, values in frame.items():
        if isinstance(values.dtype, pandas.PeriodDtype) or values.dtype == object:
            frame[name] = values.astype("string")
    frame["line"] = range(1, len(frame) + 1)
    intake.con.register(f"{intake.name}__frame", frame)
    table = table_over(intake, identifier(f"{intake.name}__frame"), "0 AS _file, line AS _line")
    table.columns.pop()
    for column, name, dtype in zip(table.columns, names, frame.dtypes, strict=False):
        column.name = name
        column.zone = str(dtype.tz) if isinstance(dtype, pandas.DatetimeTZDtype) else None
    intake.how["Format"] = "data frame"
    return table
