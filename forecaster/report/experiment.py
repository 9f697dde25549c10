"""The experiment's table and figures as one offline HTML file."""

from dataclasses import asdict
from pathlib import Path

from forecaster.evaluate.experiment import LAMBDAS, RECHOOSE_DAYS, SMOOTHING, Experiment
from forecaster.periods import to_date
from forecaster.report.document import document
from forecaster.warehouse.views.export import replacing


def write_experiment(result: Experiment, out: Path) -> None:
    data = asdict(result) | {
        "days": [to_date(day) for day in result.days],
        "smoothed_errors": result.smoothed_errors.T.tolist(),
        "weights": result.weights.T.round(3).tolist(),
        "lambdas": LAMBDAS,
        "smoothing": SMOOTHING,
        "rechoose_days": RECHOOSE_DAYS,
    }
    with replacing(out) as path:
        path.write_text(document("The experiment", ("experiment.js",), data).html, "utf-8")
