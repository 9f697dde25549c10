import logging

from forecaster.sources.read import scratch_connection
from forecaster.system.progress import Progress


def test_the_estimate_follows_the_pace_and_quick_work_says_nothing(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "forecaster")
    clock = iter([0, 1, 4, 5, 600, 601])
    monkeypatch.setattr("forecaster.system.progress.monotonic", lambda: next(clock))
    assert list(Progress("Loading", 5, "blocks").over("abcde")) == list("abcde")
    assert caplog.messages == ["Loading: 2 of 5 blocks, about 6 s left", "Loading: 4 of 5 blocks, about 2 min left"]


def test_a_long_pass_over_the_source_gives_an_estimate(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "forecaster")
    monkeypatch.setattr("forecaster.system.progress.QUIET_SECONDS", 0.01)
    with scratch_connection(1) as (con, _):
        con.execute("SELECT max(md5(range::VARCHAR)) FROM range(2_000_000)").fetchall()
    assert any("% of a pass over it, about" in message for message in caplog.messages)
