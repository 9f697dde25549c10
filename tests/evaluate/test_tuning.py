import numpy as np
import pytest

from forecaster.combine.bands import Bands
from forecaster.evaluate.experiment import run_experiment
from forecaster.evaluate.replay import Record, compare_members, replay
from forecaster.evaluate.tuning import Candidate, choose

pytestmark = pytest.mark.scenario

N = 40
KEYS = np.arange(N)


def switching(every, days=224, seed=0, spread=2.0):
    """Three bases, of which one is good at a time. It changes about once in `every` days, for each series."""
    random = np.random.default_rng(seed)
    good = np.cumsum((random.random((days, N)) < 1 / np.asarray(every)) * random.integers(1, 3, (days, N)), axis=0) % 3
    truth = 50 + 5 * random.normal(size=(days, N))
    bases = truth[:, :, None] + random.normal(size=(days, N, 3)) * np.where(
        good[:, :, None] == np.arange(3), 0.3, spread
    )
    return Record(np.arange(days), bases[:, :, None, :], truth + 0.5 * random.normal(size=truth.shape), Bands.up_to(1))


def test_faster_switching_gets_a_shorter_memory_that_beats_every_base_and_the_average():
    memories = []
    for every in (10, 50, 400):
        theta, lam, _ = choose(switching(every), Candidate(0.97, 100.0, 0.0), "nnls").chosen
        later = switching(every, seed=1)
        blend = later.squared(replay(later, "nnls", theta, lam, 0.0)).mean()
        assert blend < later.squared(replay(later, "avr", 1, 0, 0.0)).mean()
        assert blend < min(later.squared(later.bases[..., i]).mean() for i in range(3))
        memories.append(theta)
    assert memories[0] < memories[1] < memories[2]


@pytest.mark.parametrize("seed", range(3))
def test_noise_unseats_no_champion(seed):
    verdict = choose(switching(10, seed=seed, spread=0.3), Candidate(0.9, 1000.0, 0.5), "nnls")
    assert verdict.chosen == (0.9, 1000.0, 0.5)
    assert verdict.reason.startswith("No change")


def test_a_short_record_changes_nothing():
    assert "not yet" in choose(switching(10, days=40), Candidate(0.5, 3.0, 0.0), "nnls").reason


def test_the_experiment_finds_no_gain_that_is_not_there():
    """With equal, independent errors the average is the best blend, and only looking ahead could beat it."""
    result = run_experiment(switching(10, spread=0.3), list("abc"), [str(key) for key in KEYS])
    table = {row.method: row for row in result.table}
    assert table["AVR"].hindsight == pytest.approx((0.25 + 0.09 / 3) / (0.25 + 0.09), abs=0.06)
    assert table["NNLS"].hindsight == pytest.approx(table["AVR"].hindsight, abs=0.003)
    assert table["LS-ALL"].hindsight < table["AVR"].hindsight < table["MS(1)"].hindsight
    assert all(row.earlier >= row.hindsight - 0.003 for row in result.table if row.earlier)
    assert result.q["LS"][0] > result.q["NNLS"][0] > result.q["NNLS"][-1]


def test_compare_tells_a_useful_member_from_a_copy():
    record = switching(10**6, spread=0.3)
    record = Record(record.days, record.bases[..., [0, 0, 1]], record.sales, record.bands)
    rows = compare_members(record, {"a": 1.0, "copy": 1.0, "other": 2.0}, ["a"], ("nnls", 0.99, 10.0, 0.5))
    assert (rows[0].alone, rows[1].adds) == pytest.approx((1, 0), abs=1e-9)
    assert rows[2].adds == pytest.approx(1 - np.sqrt((0.25 + 0.045) / 0.34), abs=0.01)


def test_borrow_falls_where_each_series_has_its_own_best_base_and_zero_is_kept():
    record = switching(10**6)
    shifted = np.array([np.roll(record.bases[:, s], s, axis=-1) for s in range(N)]).swapaxes(0, 1)
    record = Record(record.days, np.ascontiguousarray(shifted), record.sales, record.bands)
    assert choose(record, Candidate(0.99, 10.0, 0.9), "nnls").chosen.borrow == 0.1
    assert {candidate.borrow for candidate in choose(record, Candidate(0.99, 10.0, 0), "nnls").candidates} == {0}
