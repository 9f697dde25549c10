import base64
import hashlib
import html
import json
import re

import pytest

from forecaster.errors import WarehouseError
from forecaster.report import offline
from forecaster.report.document import write_experiment
from tests.report import shop, study


def embedded(path):
    return json.loads(re.search(r'id="data">(.*?)</script>', path.read_text("utf-8"))[1])


@pytest.fixture(scope="module")
def report(warehouse, tmp_path_factory):
    offline.write_report(str(warehouse), out := tmp_path_factory.mktemp("out") / "new" / "report.html")
    return out


def test_names_are_kept_and_are_never_markup(report):
    assert sorted(dict(embedded(report)["series"])) == sorted(shop.NAMES)
    text = report.read_text("utf-8")
    assert (text.count("</script"), text.count("<img"), text.count("<!--")) == (3, 0, 0)


def test_the_policy_allows_the_files_own_code_alone(report):
    text = report.read_text("utf-8")
    policy = html.unescape(re.search(r'Policy" content="(.*?)"', text)[1])
    inline = [code for _, code in re.findall(r"<(script|style)>(.*?)</\1>", text, re.DOTALL)]
    hashes = {"sha256-" + base64.b64encode(hashlib.sha256(code.encode()).digest()).decode() for code in inline}
    assert set(re.findall(r"'(.*?)'", policy)) == hashes | {"none", "script"}
    assert report.stat().st_size < 1_000_000


def test_a_big_catalogue_embeds_the_worst_series_first(warehouse, tmp_path, monkeypatch):
    monkeypatch.setattr(offline, "EMBEDDED", 2)
    offline.write_report(str(warehouse), out := tmp_path / "report.html")
    data = embedded(out)
    worst = data["overview"]["worst"]["naive"][:2]
    assert set(dict(data["series"])) == {row["series_id"] for row in worst}


def test_only_a_blocked_run(only_blocked, tmp_path):
    offline.write_report(str(only_blocked), out := tmp_path / "report.html")
    assert embedded(out)["series"] == []


def test_no_warehouse_writes_no_file(tmp_path):
    with pytest.raises(WarehouseError, match="no warehouse"):
        offline.write_report(str(tmp_path / "none"), tmp_path / "report.html")
    assert not list(tmp_path.iterdir())


def test_the_experiment_holds_a_line_for_each_base(tmp_path):
    write_experiment(result := study.result(), out := tmp_path / "experiment.html")
    data = embedded(out)
    assert (data["example"], data["days"][0], data["q"]["LS"][0]) == (shop.SCRIPT, "2024-10-04", None)
    assert data["smoothed_errors"][1] == pytest.approx(result.smoothed_errors[:, 1], rel=1e-4)
    assert data["weights"][1] == pytest.approx(result.weights[:, 1], abs=1e-3)
