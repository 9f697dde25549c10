"""Finding series by the words of their keys and descriptions, or by their group."""

from forecaster.report.snapshot import Row, Snapshot

LISTED = "series_id, described, status, level, rmse, bias, naive_rmse, against_naive"
SHOWN = 50
# By units lost, so that a series that hardly sells cannot lead on its ratio alone.
AGAINST_NAIVE = "greatest(rmse - naive_rmse, 0) DESC, against_naive DESC"


def search(snapshot: Snapshot, text: str, limit: int | None = SHOWN) -> Row:
    """The series that hold every word: an exact match first, then the best sellers."""
    found = snapshot.rows(
        f"""
        SELECT {LISTED}, count(*) OVER () AS total
        FROM listing
        WHERE len(list_filter($wanted::VARCHAR[], lambda word: NOT contains(words, lower(word)))) = 0
        ORDER BY lower(series_id) = lower($text) DESC, level DESC, series_id
        LIMIT $limit
        """,
        wanted=text.split(),
        text=text.strip(),
        limit=limit,
    )
    return _counted(found)


def in_group(snapshot: Snapshot, values: dict[str, str], limit: int | None = SHOWN) -> Row:
    """The series whose describing columns have these values, the worst against naive first. "" stands for none."""
    describing = snapshot.manifest.sales_store.describing
    tests = [f"coalesce(described[{describing.index(n) + 1}], '') = ${n}" for n in values if n in describing]
    if len(tests) < len(values):
        return _counted([])
    chosen = f"FROM listing WHERE {' AND '.join(['true', *tests])} ORDER BY {AGAINST_NAIVE}, series_id LIMIT $limit"
    return _counted(snapshot.rows(f"SELECT {LISTED}, count(*) OVER () AS total {chosen}", limit=limit, **values))


def _counted(found: list[Row]) -> Row:
    totals = [row.pop("total") for row in found]
    return {"total": totals[0] if totals else 0, "series": found}
