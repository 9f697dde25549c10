"""A run asks each question once. The pooling sample's series are stepped twice, and tonight's may have been asked."""

import hashlib
from functools import lru_cache

import numpy as np

from forecaster.models.stateless.questions import Answer, Asker, Question

MOST_ANSWERS = 32_768  # of one series each: the sample's, through a warm-up


class Remembered:
    def __init__(self) -> None:
        self._answers: dict[bytes, Answer] = {}

    def ask(self, name: str, asker: Asker, question: Question) -> Answer:
        about = f"{name} {question.horizon}".encode()
        rows = zip(question.history, question.drivers, strict=True)
        digests = [hashlib.sha256(about + history.tobytes() + drivers.tobytes()).digest() for history, drivers in rows]
        found = [self._answers.get(digest) for digest in digests]
        if lacking := [row for row, answer in enumerate(found) if answer is None]:
            for row, means, quantiles in zip(lacking, *asker(question.of_rows(np.array(lacking))), strict=True):
                found[row] = answer = Answer(means, quantiles)
                if len(self._answers) < MOST_ANSWERS:
                    self._answers[digests[row]] = answer
        return Answer(*map(np.array, zip(*filter(None, found), strict=True)))


@lru_cache(maxsize=1)
def remembered_in(run_id: str) -> Remembered:
    """For that run's steps in this process."""
    return Remembered()
