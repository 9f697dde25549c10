import numpy as np

from forecaster.events.model import vocabulary, word_features


def test_features_match_a_search_in_the_text():
    windows, words = np.random.default_rng(0).poisson(3, (50, 10)).astype(float), vocabulary(4)
    assert len(set(words)) == 30
    for window, features in zip(windows, word_features(windows, words), strict=True):
        text = "".join("U" if change > 0 else "D" for change in np.diff(window))
        for word, found in zip(words, features, strict=True):
            at = text.rfind(word)
            expected = (1, (window[at + len(word)] - window[at]) / window.mean()) if at >= 0 else (0, 0)
            np.testing.assert_allclose(found, expected, atol=1e-12)


def test_an_unseen_day_repeats_the_last_seen():
    gapped, filled = np.array([[np.nan, 2, np.nan, 5, 1]]), np.array([[2.0, 2, 2, 5, 1]])
    np.testing.assert_array_equal(word_features(gapped, vocabulary(3)), word_features(filled, vocabulary(3)))
