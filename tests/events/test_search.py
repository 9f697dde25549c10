import numpy as np
import pytest

from forecaster.events.training import Search, evolve


def test_breeds_the_best_set_and_never_repeats_a_word():
    wanted, tried = {3, 11, 17, 29}, []

    def score(words):
        tried.append(words)
        return len(wanted & set(words))

    assert set(evolve(score, 30, Search(longest=4, generations=60), np.random.default_rng(0))) == wanted
    assert all(len(set(words)) == 4 for words in tried)
    assert len(set(tried)) == len(tried)
    assert set().union(*tried[:8]) == set(range(30))


@pytest.mark.parametrize("words", [1, 5, 6])
def test_a_set_may_be_one_word_or_all_of_them(words):
    assert len(set(evolve(sum, 6, Search(longest=2, words=words), np.random.default_rng(0)))) == words


@pytest.mark.parametrize("option", [{"longest": 0}, {"words": 63}, {"breed": 13}, {"mutation": 2}])
def test_refuses_a_bad_option(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        Search(**option)
