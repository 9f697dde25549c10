"""Finding series by the words of their keys and descriptions."""

from forecaster.report.snapshot import Row, Snapshot

LISTED = "series_id, described, status, level, rmse, bias, naive_rmse, against_naive"
SHOWN = 50


def search(snapshot: Snapshot, text: str, limit: int = SHOWN) -> Row:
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
    totals = [row.pop("total") for row in found]
    return {"total": totals[0] if totals else 0, "series": found}
