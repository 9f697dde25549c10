"""Which of a source's columns are loaded. The first load settles that, and one day's file cannot change it.

A new driver or grouping rebuilds the state, and stays for good. So it has to be named in the settings, have a usual
name and hold a real value, or have held nothing but 0 and 1 for EVIDENCE_DAYS.
"""

from dataclasses import replace

import duckdb

from forecaster.periods import DAY_SQL, WEEK
from forecaster.sales.panels import GROUPINGS
from forecaster.sources.columns.extras import DRIVERS
from forecaster.sources.columns.names import fold
from forecaster.sources.intake import Reading
from forecaster.sources.options import Roles
from forecaster.text.messages import listed, shown
from forecaster.text.sql import identifier
from forecaster.warehouse.manifest import SalesStore

EVIDENCE_DAYS = 2 * WEEK
SAYS_SOMETHING = {"open": "= 0", "event": "IS NOT NULL"}  # any other driver says something where it is not 0


def settle_columns(
    con: duckdb.DuckDBPyConnection, reading: Reading, before: SalesStore
) -> tuple[Reading, dict[str, int]]:
    """The reading without the columns that have to wait, and the day since which each of those has been seen."""
    if not before.files:
        return reading, {}
    settled = before.roles or Roles()
    found = reading.roles
    sources = found.drivers | found.describing
    unused = {fold(column) for column in settled.unused}
    told = {name for name in found.drivers if name not in (*DRIVERS, *found.flags)}
    told |= {name for name, column in found.describing.items() if column in reading.key_columns}
    passed_over = {name for name, column in sources.items() if name not in told and fold(column) in unused}
    first_seen = dict(before.first_seen)
    notes = []
    for name in (name for name in sources if name not in (*before.drivers, *before.describing, *passed_over)):
        if name in told or _is_proven(con, reading, name, first_seen):
            first_seen.pop(name, None)
            notes.append(f"The column {shown(sources[name])} is loaded from now on.")
        else:
            passed_over.add(name)
            if name in found.flags and name not in before.first_seen:
                notes.append(
                    f"The new column {shown(sources[name])} holds only 0 and 1. It becomes a driver if that lasts for "
                    f"{EVIDENCE_DAYS} days and it has a 1, or with --driver-column."
                )
    if spoiled := [c for name, c in settled.drivers.items() if name in settled.flags and c in found.unused]:
        notes.append(
            f"{listed(spoiled)} held only 0 and 1 so far, and has other values now, so it is not read from this "
            "source. To use it as a number, give --driver-column."
        )
    present = {fold(column) for column in (*sources.values(), *found.unused)}
    expected = {name: c for name, c in settled.drivers.items() if name in before.drivers and name not in sources}
    if lacking := [column for column in expected.values() if fold(column) not in present]:
        notes.append(f"This source lacks {listed(lacking)}, so its days have no value for that.")
    kept = replace(
        reading,
        drivers=tuple(name for name in reading.drivers if name not in passed_over),
        describing=tuple(name for name in reading.describing if name not in passed_over),
        notes=reading.notes + notes,
        roles=_joined(settled, found, passed_over),
    )
    return kept, first_seen


def _is_proven(con: duckdb.DuckDBPyConnection, reading: Reading, name: str, first_seen: dict[str, int]) -> bool:
    """Notes in `first_seen` since when a column of 0 and 1 has been there."""
    column = identifier(name)
    rows = identifier(reading.relation)
    test = SAYS_SOMETHING.get(name, "<> 0") if name in reading.drivers else "IS NOT NULL"
    ((telling, first, last),) = con.execute(
        f"SELECT bool_or({column} {test}), min({DAY_SQL}), max({DAY_SQL}) FROM {rows} WHERE {column} IS NOT NULL"
    ).fetchall()
    if name in (*DRIVERS, *GROUPINGS) or first is None:
        return bool(telling)
    if name in reading.drivers:
        first = first_seen[name] = min(first, first_seen.get(name, first))
    # Within one day's file every column of text is constant for each series, so only a longer source shows that it is.
    return bool(telling) and last - first + 1 >= EVIDENCE_DAYS


def _joined(settled: Roles, found: Roles, passed_over: set[str]) -> Roles:
    drivers = settled.drivers | {name: c for name, c in found.drivers.items() if name not in passed_over}
    describing = settled.describing | {name: c for name, c in found.describing.items() if name not in passed_over}
    flags = [name for name in drivers if name in (found if name in found.drivers else settled).flags]
    used = {*drivers.values(), *describing.values(), *found.sales, *found.keys, found.date}
    unused = [column for column in dict.fromkeys(settled.unused + found.unused) if column not in used]
    return found.model_copy(update={"drivers": drivers, "flags": flags, "describing": describing, "unused": unused})
