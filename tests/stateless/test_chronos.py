"""Chronos-2 as a model. The quick tests put a stand-in in the network's place, and the slow ones need the extra."""

import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import gamma

import forecaster
from forecaster.errors import SettingsError
from forecaster.models.external import chronos
from forecaster.models.stateless import Chronos
from tests.shop import assert_same, day, known_on, night, shop, table, view
from tests.stateless.pools import IN_ELEVENS, latest, with_model

pytestmark = pytest.mark.scenario

LEVELS = np.array(Chronos.levels)
NOISY = table(a=np.random.default_rng(0).poisson(100, 140))


class StandIn:
    """A gamma distribution around the mean of the last four weeks."""

    quantiles = list(LEVELS)
    shape = 9.0

    def __init__(self):
        self.tasks = []

    def predict(self, tasks, horizon, batch_size, cross_learning):
        assert not cross_learning
        self.tasks += tasks
        return [[SimpleNamespace(numpy=lambda task=task: self.answer(task, horizon))] for task in tasks]

    def answer(self, task, horizon):
        mean = np.nanmean(task["target"][-28:])
        return np.outer(gamma.ppf(LEVELS, self.shape, scale=mean / self.shape), np.ones(horizon))


@pytest.fixture
def network(monkeypatch):
    stand_in = StandIn()
    monkeypatch.setattr(chronos, "_pipeline", lambda weights, device: stand_in)
    monkeypatch.setattr(chronos, "_use_threads", lambda threads: None)
    return stand_in


def own(folder, name):
    return latest(folder, name).query("model == 'chronos'")


def test_its_forecast_is_the_mean_of_its_quantiles_and_not_the_median(tmp_path, network):
    network.shape = 1.0  # the median is 0.69 times the mean
    night(table(a=[20] * 100), tmp_path, **with_model("chronos"))
    np.testing.assert_allclose(own(tmp_path, "base_forecasts").forecast, 20, rtol=0.02)


def test_promos_are_divided_out_of_its_history_and_multiplied_into_its_answer(tmp_path, network):
    promo = np.isin(np.arange(147), [*range(0, 140, 5), 141])
    sales = table(a=np.where(promo, 250, 50)).assign(promo=promo.astype(int))
    network.answer = lambda task, horizon: np.full((len(LEVELS), horizon), task["target"][-28:].mean())
    night(known_on(sales, 139), tmp_path, 139, **with_model("chronos") | {"models": ["chronos"]})
    plan = pd.DataFrame({"series_id": "a", "date": [day(141), day(143)], "promo": [0, 1]})
    tried = forecaster.what_if(tmp_path, plan)
    np.testing.assert_allclose(tried.baseline, [50, 250, 50, 50, 50, 50, 50], rtol=0.1)
    np.testing.assert_allclose(tried.forecast, [50, 50, 50, 250, 50, 50, 50], rtol=0.1)


@pytest.mark.parametrize(("level", "has_it"), [(102.0, True), (120.0, False)])
def test_it_has_a_head_start_only_while_its_record_is_sound(tmp_path, network, level, has_it):
    network.answer = lambda task, horizon: np.full((len(LEVELS), horizon), level)
    night(NOISY, tmp_path / "a", **with_model("chronos", 56))
    night(NOISY, tmp_path / "b", **with_model("chronos", 56, head_start=0))
    weights, earned = (own(tmp_path / name, "weights").weight.to_numpy() for name in "ab")
    np.testing.assert_allclose(weights, 0.3 + 0.7 * earned if has_it else earned, atol=1e-5)
    np.testing.assert_allclose(view(tmp_path / "a", "weights").groupby("horizon_from").weight.sum(), 1)


def test_a_head_start_moves_the_forecast_only_so_far_toward_an_answer_that_is_far_off(tmp_path, network):
    network.answer = lambda task, horizon: np.full((len(LEVELS), horizon), 400.0 if horizon == 7 else 103.0)
    night(NOISY, tmp_path / "a", **with_model("chronos", 56))
    night(NOISY, tmp_path / "b", **with_model("chronos", 56, head_start=0))
    with_it, without = (view(tmp_path / name, "forecasts").forecast.sum() for name in "ab")
    assert with_it / without == pytest.approx(1.075, abs=1e-4)


def test_its_quantiles_are_averaged_with_ours_around_the_forecast_and_follow_an_override(tmp_path, network):
    settings = with_model("chronos") | {"quantiles": [0.001, 0.999]}
    network.shape = 1e12
    night(NOISY, tmp_path / "sure", **settings)
    network.shape = 4.0
    night(NOISY, tmp_path / "wide", **settings)
    sure, wide = (view(tmp_path / name, "forecasts") for name in ("sure", "wide"))
    for name, level in (("p10", 0.1), ("p90", 0.9)):
        further = 0.5 * wide.forecast * (gamma.ppf(level, 4, scale=1 / 4) - 1)
        np.testing.assert_allclose(wide[name] - sure[name], further, atol=1.5)
    assert (wide.p99_9 - wide.p99).mean() > 0.7 * np.sqrt(100)  # as for Poisson noise, and not half of that
    values = wide[["p00_1", "p05", "p10", "p25", "p50", "p75", "p90", "p95", "p99", "p99_9"]].to_numpy()
    assert (np.diff(values) > 0).all() and (values == values.round()).all()

    rows = {"series_id": "a", "date": [day(140), day(141)], "factor": [2, None], "forecast": [None, 200]}
    forecaster.run(NOISY, tmp_path / "wide", overrides=pd.DataFrame(rows), **settings)
    doubled, stated = view(tmp_path / "wide", "forecasts").p90[:2]
    assert doubled == pytest.approx(2 * wide.p90[0], rel=0.05)
    assert stated < 0.9 * doubled


def test_it_is_asked_only_about_the_largest_series(tmp_path, network):
    sales = table(**{f"s{size:02}": np.resize([size, size + 2], 120) for size in range(1, 21)})
    night(sales, tmp_path, **with_model("chronos", largest=0.25))
    models = own(tmp_path, "models")
    assert list(models.query("status == 'active'").series_id) == ["s16", "s17", "s18", "s19", "s20"]
    assert set(models.reason.dropna()) == {"it is asked only about the `largest` series"}
    assert min(np.nanmean(task["target"]) for task in network.tasks) > 16


def test_without_the_extra_the_message_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(SettingsError, match=r"pip install '\.\[chronos\]'"):
        night(IN_ELEVENS, tmp_path, **with_model("chronos", device="never loaded"))


def test_a_worker_without_the_extra_forecasts_without_it(tmp_path, network, monkeypatch):
    settings = with_model("chronos", device="never loaded")
    night(IN_ELEVENS, tmp_path, 100, **settings)
    monkeypatch.undo()
    monkeypatch.setitem(sys.modules, "torch", None)
    (alert,) = night(IN_ELEVENS, tmp_path, 101, **settings).alerts
    assert alert.kind == "no_answer" and "torch is not installed" in alert.message


@pytest.mark.slow
class TestTheRealModel:
    @pytest.fixture(autouse=True)
    def _installed(self):
        pytest.importorskip("chronos", reason="the extra `chronos` is not installed")

    def test_it_follows_a_rhythm_that_the_others_cannot(self, tmp_path):
        night(IN_ELEVENS, tmp_path, 192, **with_model("chronos", 56, every=7))
        truth = IN_ELEVENS[IN_ELEVENS.date > day(192)].sales.to_numpy()
        assert np.abs(view(tmp_path, "forecasts").forecast - truth).sum() < 0.15 * truth.sum()
        assert own(tmp_path, "weights").weight.min() > 0.7

    def test_it_follows_a_planned_promo(self, tmp_path):
        random = np.random.default_rng(0)
        promo = random.random(307) < 0.2
        promo[300:] = [0, 0, 1, 0, 0, 1, 0]
        sales = table(a=random.poisson(np.where(promo, 150, 50))).assign(promo=promo.astype(int))
        night(known_on(sales, 299), tmp_path, 299, **with_model("chronos", warm_up_asks=0))
        np.testing.assert_allclose(own(tmp_path, "base_forecasts").forecast, np.where(promo[300:], 150, 50), rtol=0.15)

    def test_a_folder_of_weights_and_another_split_give_the_same(self, tmp_path):
        from huggingface_hub import snapshot_download

        folder = snapshot_download("amazon/chronos-2", allow_patterns=["*.json", "*.safetensors"])
        night(shop(4, 90), tmp_path / "a", **with_model("chronos", window=64))
        night(shop(4, 90), tmp_path / "b", shards=3, **with_model("chronos", window=64, weights=folder))
        assert_same(tmp_path / "a", tmp_path / "b", ("base_forecasts",), rtol=1e-3)

    def test_without_the_weights_the_message_says_how_to_get_them(self, tmp_path):
        with pytest.raises(SettingsError, match="hf download"):
            night(IN_ELEVENS, tmp_path / "w", **with_model("chronos", weights=str(tmp_path)))
        with pytest.raises(SettingsError, match="there is no folder"):
            night(IN_ELEVENS, tmp_path / "w", **with_model("chronos", weights=str(tmp_path / "mistyped")))
