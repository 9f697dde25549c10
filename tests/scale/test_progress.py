import logging

import numpy as np
import pytest

from forecaster.cli import terminal
from forecaster.system.progress import Progress


@pytest.fixture
def reports(monkeypatch, caplog):
    def reports(seconds):
        caplog.set_level(logging.INFO, "forecaster")
        monkeypatch.setattr("forecaster.system.progress.monotonic", iter(np.cumsum([0, *seconds])).__next__)
        assert list(Progress("Loading", len(seconds), "blocks").over(seconds)) == seconds
        return caplog.messages

    return reports


def test_quick_work_says_nothing(reports):
    assert reports([0.2] * 10) == []


def test_a_slow_first_step_does_not_count_in_the_estimate(reports):
    found = reports([100] + [4] * 19)
    assert found[3:5] == ["Loading: 4 of 20 blocks", "Loading: 5 of 20 blocks, about 60 s left"]
    assert found[-1] == "Loading: 20 of 20 blocks"


def test_an_uneven_pace_gives_no_estimate(reports):
    assert not any("left" in report for report in reports([3 * 2**step for step in range(10)]))


def test_a_piped_log_has_plain_lines_without_control_characters(capsys):
    with terminal.progress():
        logging.getLogger("forecaster.night").info("Reading %s", "[bold]tea\x1b[2J")
    logged = capsys.readouterr().err
    assert logged.startswith("Reading [bold]tea") and "\x1b" not in logged
