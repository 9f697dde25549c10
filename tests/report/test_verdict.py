from datetime import date, timedelta

import pytest

from forecaster.report.verdict import judge

AS_OF = date(2025, 3, 10)
PUBLISHED = {"status": "published", "as_of": AS_OF}
RECORD = {"days": 14, "warm_up_days": 0, "against_naive": 0.7}


def verdict(age=1, latest=PUBLISHED, severities=(), record=RECORD):
    return judge(AS_OF, AS_OF + timedelta(age), latest, [{"severity": severity} for severity in severities], record)


@pytest.mark.parametrize(
    ("case", "level", "words"),
    [
        ({}, "good", "30% below"),
        ({"age": 0}, "good", "up to date"),
        ({"record": None}, "good", "no record"),
        ({"record": RECORD | {"against_naive": None}}, "good", "no record"),
        ({"record": RECORD | {"warm_up_days": 14}}, "good", "14 warm-up days"),
        ({"age": 2}, "caution", "2 days ago"),
        ({"age": 3}, "caution", "3 days ago"),
        ({"age": 4}, "stop", "4 days ago"),
        ({"severities": ["warning", "warning"]}, "caution", "2 warnings"),
        ({"severities": ["blocking"]}, "stop", "told to publish"),
        ({"latest": PUBLISHED | {"status": "blocked"}}, "stop", "published nothing"),
        ({"latest": PUBLISHED | {"status": "withdrawn"}}, "caution", "taken back"),
        ({"record": RECORD | {"against_naive": 1.2}}, "caution", "1.20 times"),
    ],
)
def test_each_finding_has_its_level_and_its_reason(case, level, words):
    found = verdict(**case)
    assert found.level == level
    assert words in " ".join(found.reasons)


def test_the_gravest_finding_is_the_headline_and_all_are_listed():
    found = verdict(age=2, latest=PUBLISHED | {"status": "blocked"}, severities=["warning"])
    assert (found.headline, len(found.reasons)) == ("The latest run was blocked", 3)
