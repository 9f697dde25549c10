"""Warnings about the stateless models. The other models forecast without them, so these never block."""

from collections import Counter, defaultdict

from forecaster.checks.alerts import Alert
from forecaster.engine.asking import ABSURD

MOST_ABSURD = 0.1  # the share of a model's answers
ACTION = (
    "Where it has no forecast, the other models took its weight: see the view `models`. "
    "Once it is mended, the next night uses it, or a run with --rerun."
)


def unanswered_alerts(failures: dict[str, str]) -> list[Alert]:
    """From the reasons by model."""
    return [
        Alert("no_answer", "warning", name, 1, 1, f"The model {name} gave no answer: {reason.rstrip('.')}.", ACTION)
        for name, reason in failures.items()
    ]


def unused_answer_alerts(answers: list[tuple[str, str, int]]) -> list[Alert]:
    """From counts of series by model and reason, where "" is an answer that is used. A model may well lack some."""
    by_model: dict[str, Counter[str]] = defaultdict(Counter)
    for name, reason, series in answers:
        by_model[name][reason] += series
    failures = {}
    for name, reasons in by_model.items():
        if reasons[ABSURD] > MOST_ABSURD * (reasons[ABSURD] + reasons[""]):
            failures[name] = f"{ABSURD} for {reasons[ABSURD]:,} series"
        elif not reasons[""]:
            failures[name] = max(sorted(reasons), key=reasons.__getitem__)
    return unanswered_alerts(failures)
