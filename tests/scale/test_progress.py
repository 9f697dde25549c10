import logging

from forecaster.system.progress import Progress


def test_the_estimate_follows_the_pace_and_quick_work_says_nothing(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "forecaster")
    clock = iter([0, 1, 4, 5, 600, 601])
    monkeypatch.setattr("forecaster.system.progress.monotonic", lambda: next(clock))
    assert list(Progress("Loading", 5, "blocks").over("abcde")) == list("abcde")
    assert caplog.messages == ["Loading: 2 of 5 blocks, about 6 s left", "Loading: 4 of 5 blocks, about 2 min left"]
