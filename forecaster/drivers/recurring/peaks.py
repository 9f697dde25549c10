"""Which of a history's episodes come back each year, by which clock, and in what shape."""

from typing import NamedTuple

import numpy as np

from forecaster.drivers.recurring.anniversaries import BY_DATE, BY_WEEKDAY, FIXED_FEAST, NO_DAY, Clocks
from forecaster.drivers.recurring.episodes import Episode, History, Noise, episodes_in, evidence_of
from forecaster.numerics.kernels import kernel
from forecaster.periods import WEEK, YEAR

MOST_EPISODES = 40  # the strongest, which are looked up in other years
RULE_REACH = 2  # days from a weekday rule's own day to a peak's highest
FEAST_REACH = 5 * WEEK  # days from a moving feast to its run-up or aftermath
NEAR = 2  # days between a feast and an episode that cost nothing
ODDS_PER_DAY = 0.3  # what each further day costs
LEAST_FEAST_ODDS = -3.5
ODDS_PER_RULE_DAY = 0.2
NEARER_NAME = 1e-6  # per day from a peak's highest. It only decides between feasts that fit alike, as fixed ones do
REPEATED = (
    0.8  # another year is expected to show this share of an episode's log ratio, since it was picked for its size
)
MOST_AGAINST = 3.0  # in log odds: a peak that does come back still fails in one year in twenty
FEW_EPISODES = 3.0  # in a year
UNCONFIRMED_CROWDING = 0.25
ALIKE = 0.6  # a stretch with this share of another's log ratio is like it
BEYOND_NOISE = 10.0  # a log likelihood ratio
CLEAR_DEVIATIONS = 1.75  # a peak of this many standard deviations counts for nothing, and one of twice that for 75%
UNCONFIRMED_DEVIATIONS = 4.0  # the same with no other year and no feast to explain it. Most such are weather
LEAST_UPHEAVAL = 0.1  # as a log ratio
UPHEAVAL_DEVIATIONS = 3.5
SHUT = 0.1  # a day that sold under this share of the usual is a closure
RAREST = 0.003  # the least chance that another year has such an episode on the same days by accident
# A peak counts not at all below the first chance of coming back, and in full from the second.
DOUBTED = 0.25
BELIEVED = 0.75
# With no other year to look at, a peak counts only if it is short, and only up to this ratio.
LONGEST_UNCONFIRMED = 10
LARGEST_UNCONFIRMED = 4.0
MARGIN = 2  # days on either side of an episode that get multipliers of their own too
OLDER = 0.85  # the weight of a year against the one after it
LARGEST_YEAR = 2.0  # times the middle year's ratio: one mistyped day must not set a peak's height
SHAPE_SHARE = 0.5  # a day's log ratio is taken to differ from that of the days around it by this share
FLOOR = 0.01  # added to a ratio, so that a day that sells nothing has a finite log
WEEKDAY_DAMPINGS = (0.0, 0.5, 1.0)
LIKELIEST_DAMPING = 0.5  # of a peak that moves through the week. Each step away from it costs 1 in log odds


class Peaks(NamedTuple):
    """Each is [..., days], over a history's days and some days after them."""

    logs: np.ndarray  # log multipliers
    damping: np.ndarray  # the share of the weekday's lift that is lost: a feast on a Saturday is not busy twice over
    number: np.ndarray  # the same on all the days of one peak, in every year. 0 on other days
    name: np.ndarray  # from `name_code`
    one_off: np.ndarray  # whether the day is in an episode that other years did not have


class Match(NamedTuple):
    """One way in which an episode may come back."""

    clock: int
    strike: int  # the day on which the clock struck for the episode itself
    damping: float
    fit: float  # how well the other years follow its shape, with the clock's odds
    odds: float  # the log odds that it comes back, before the other years are looked at
    years: int  # other years that could be looked at


class Search(NamedTuple):
    """What the peaks of one history are found from."""

    history: History
    noise: Noise
    first_day: int
    weekday_lifts: np.ndarray  # [WEEK] by day % WEEK, as logs of at least 0
    clocks: Clocks
    odds: float  # added to each clock's


def blank_peaks(rows: int, days: int) -> Peaks:
    shape = (rows, days)
    floats = np.zeros((2, *shape), np.float32)
    return Peaks(floats[0], floats[1], np.zeros(shape, np.int32), np.zeros(shape, np.int32), np.zeros(shape, np.bool_))


@kernel(inline="always")
def row_of(peaks: Peaks, row: int) -> Peaks:
    return Peaks(peaks.logs[row], peaks.damping[row], peaks.number[row], peaks.name[row], peaks.one_off[row])


@kernel(error_model="numpy")
def find_peaks(search: Search, peaks: Peaks, first_number: int) -> None:
    """Add to one row of `peaks`, and number them from `first_number`. The history's `expected` takes them on too."""
    episodes = episodes_in(search.history, search.noise)
    # Where a history has many episodes, most are promos, weather or luck.
    crowding = np.log(max(len(episodes) * YEAR / len(search.history.sold) / FEW_EPISODES, 1.0))
    waiting = np.array([episode.evidence for episode in episodes])
    for number in range(first_number, first_number + min(len(episodes), MOST_EPISODES)):
        strongest = waiting.argmax()
        waiting[strongest] = 0.0
        episode = episodes[strongest]
        length = episode.end - episode.first
        if 2 * (peaks.number[episode.first : episode.end] >= first_number).sum() >= length:
            continue
        match = _best_match(search, episode)
        if match.years == 0:
            odds = match.odds - UNCONFIRMED_CROWDING * crowding if length <= LONGEST_UNCONFIRMED else -np.inf
        elif match.fit > 0:
            odds = match.odds - crowding + _odds_from_other_years(search, episode, match)
        else:
            odds = -np.inf
        belief = (1 / (1 + np.exp(-odds)) - DOUBTED) / (BELIEVED - DOUBTED)
        if belief > 0:
            _enter(search, episode, match, min(belief, 1.0), peaks, number, first_number)
        elif match.years > 0 and match.fit < 0:
            _hide(search, episode, peaks)


@kernel(inline="always")
def _hide(search: Search, episode: Episode, peaks: Peaks) -> None:
    """Of what other years did not have, the calendar must not learn from an upheaval or a closure."""
    sold, expected = search.history
    is_upheaval = _is_upheaval(search, episode)
    for t in range(episode.first, episode.end):
        is_shut = sold[t] < SHUT * expected[t] and expected[t] > UPHEAVAL_DEVIATIONS**2 * search.noise.dispersion
        peaks.one_off[t] |= is_upheaval or is_shut


@kernel(inline="always")
def _variance_of_ratio(search: Search, episode: Episode) -> float:
    return search.noise.lasting + search.noise.dispersion / search.history.expected[episode.first : episode.end].sum()


@kernel(inline="always")
def _is_upheaval(search: Search, episode: Episode) -> bool:
    """Whether it is far out.

    Only a whole catalogue has those. In a group or a series, such episodes are promos, and part of the mean.
    """
    size = abs(_log_ratio(search.history, episode.first, episode.end))
    noise = np.sqrt(_variance_of_ratio(search, episode))
    return search.odds == 0 and size > max(LEAST_UPHEAVAL, UPHEAVAL_DEVIATIONS * noise)


@kernel(error_model="numpy")
def _log_ratio(history: History, first: int, end: int) -> float:
    return np.log(history.sold[first:end].sum() / history.expected[first:end].sum() + FLOOR)


@kernel(error_model="numpy")
def _best_match(search: Search, episode: Episode) -> Match:
    clocks = search.clocks
    sold, expected = search.history
    first = search.first_day + episode.first
    last = search.first_day + episode.end - 1
    highest = (
        first + ((sold[episode.first : episode.end] - expected[episode.first : episode.end]) * episode.sign).argmax()
    )
    dates_seen = False
    best = Match(0, 0, 0.0, -np.inf, -np.inf, 0)
    # Backwards, so that the first clock by date that has struck is that of the episode's own month.
    for at in range(np.searchsorted(clocks.strike_day, last + FEAST_REACH) - 1, -1, -1):
        strike = clocks.strike_day[at]
        clock = clocks.strike_clock[at]
        kind = clocks.kind[clock]
        if strike < first - FEAST_REACH:
            break
        odds = clocks.odds[clock]
        if kind == BY_DATE:
            if dates_seen or strike > highest:
                continue
            dates_seen = True
        elif kind == BY_WEEKDAY:
            if abs(strike - highest) > RULE_REACH or episode.end - episode.first > 2 * WEEK:
                continue
            odds -= ODDS_PER_RULE_DAY * abs(strike - highest)
        else:
            distance = max(first - strike, strike - last, NEAR) - NEAR
            if kind == FIXED_FEAST and distance > 0:
                continue
            odds = max(odds - ODDS_PER_DAY * distance, LEAST_FEAST_ODDS) - distance / YEAR
        keeps_its_weekday = (clocks.days[clock, 1] - clocks.days[clock, 0]) % WEEK == 0
        for damping in WEEKDAY_DAMPINGS:
            cost = 0.0 if keeps_its_weekday else abs(damping / LIKELIEST_DAMPING - 1)
            cost += NEARER_NAME * abs(strike - highest)
            match = _tried(search, episode, Match(clock, strike, damping, odds - cost, odds + search.odds, 0))
            if match.fit > best.fit:
                best = match
            if match.years == 0 or keeps_its_weekday:
                break
    return best


@kernel(inline="always")
def _usual(search: Search, t: int, damping: float) -> float:
    """What column t is expected to sell, with that much of its weekday's lift lost."""
    if damping == 0:
        return search.history.expected[t]
    return search.history.expected[t] * np.exp(-damping * search.weekday_lifts[(search.first_day + t) % WEEK])


@kernel(error_model="numpy")
def _tried(search: Search, episode: Episode, match: Match) -> Match:
    """The match with the evidence of the other years added: do they follow the episode's shape, or their baseline?"""
    sold, expected = search.history
    noise = search.noise
    length = episode.end - episode.first
    whole = np.exp(_log_ratio(search.history, episode.first, episode.end))
    shape = np.empty(length)
    for i in range(length):
        t = episode.first + i
        prior = noise.dispersion / SHAPE_SHARE**2  # in units sold
        shape[i] = np.log((sold[t] + prior) / (_usual(search, t, match.damping) + prior / whole) + FLOOR)
    fit = match.fit
    years = 0
    for strike in search.clocks.days[match.clock]:
        first = episode.first + strike - match.strike
        if strike == NO_DAY or strike == match.strike or first + length <= 0 or first >= len(sold):
            continue
        evidence = 0.0
        size = 0.0
        for t in range(max(first, 0), min(first + length, len(sold))):
            if expected[t] > 0:
                ratio = np.exp(shape[t - first]) * _usual(search, t, match.damping) / expected[t]
                evidence += evidence_of(sold[t], expected[t], np.log(ratio), ratio)
                size += expected[t]
        if size > 0:
            evidence /= noise.dispersion + noise.lasting * size
            fit += max(evidence, -MOST_AGAINST)
            years += 1
    return Match(match.clock, match.strike, match.damping, fit, match.odds, years)


@kernel(error_model="numpy")
def _odds_from_other_years(search: Search, episode: Episode, match: Match) -> float:
    """Each counts by how seldom this history has a stretch like its own on other days.

    That needs no theory of the noise, which has far longer tails in real sales than any simple one allows.
    """
    sold, expected = search.history
    days = len(sold)
    length = episode.end - episode.first
    sold_until = np.zeros(days + 1)
    usual_until = np.zeros(days + 1)
    for t in range(days):
        sold_until[t + 1] = sold_until[t] + sold[t]
        usual_until[t + 1] = usual_until[t] + expected[t]
    strikes = search.clocks.days[match.clock]
    firsts = (episode.first - match.strike) + strikes[strikes != NO_DAY]
    is_elsewhere = np.ones(days - length + 1, np.bool_)  # by a stretch's first column
    for first in firsts:
        is_elsewhere[max(first - length - MARGIN, 0) : max(first + length + MARGIN, 0)] = False
    own = _log_ratio(search.history, episode.first, episode.end)
    odds = 0.0
    for first in firsts:
        low = min(max(first, 0), days)
        high = min(max(first + length, 0), days)
        size = usual_until[high] - usual_until[low]
        if first == episode.first or not size > 0:
            continue
        theirs = _log_ratio(search.history, low, high)
        variance = search.noise.dispersion + search.noise.lasting * size
        repeated = REPEATED * own
        evidence = evidence_of(sold_until[high] - sold_until[low], size, repeated, np.exp(repeated)) / variance
        bar = np.exp(ALIKE * theirs)
        alike = 0
        for t in range(len(is_elsewhere)):
            excess = sold_until[t + length] - sold_until[t] - bar * (usual_until[t + length] - usual_until[t])
            alike += is_elsewhere[t] and excess * episode.sign > 0
        # A history holds few long stretches, so finding none alike says less, unless this one is far beyond the noise.
        unsampled = length / days * np.exp(-max(evidence, 0.0) / BEYOND_NOISE)
        by_accident = RAREST + unsampled + alike / max(is_elsewhere.sum(), 1)
        odds += max(min(evidence, -np.log(by_accident)), -MOST_AGAINST)
    return odds


@kernel(error_model="numpy")
def _enter(
    search: Search, episode: Episode, match: Match, belief: float, peaks: Peaks, number: int, first_number: int
) -> None:
    """Write a peak into every year, on the days that no stronger peak of this history has."""
    strikes = search.clocks.days[match.clock]
    firsts = (episode.first - MARGIN - match.strike) + strikes[strikes != NO_DAY]
    logs = _shape(search, firsts, episode.end - episode.first + 2 * MARGIN, match.damping)
    # A peak that is not far beyond one year's noise is left to the yearly season, which the weights can overrule.
    variance = _variance_of_ratio(search, episode)
    is_a_feast = episode.sign > 0 and search.clocks.kind[match.clock] >= FIXED_FEAST
    deviations = CLEAR_DEVIATIONS if match.years or is_a_feast else UNCONFIRMED_DEVIATIONS
    belief *= 1 - deviations**2 * variance / (np.expm1(logs[MARGIN:-MARGIN]) ** 2).mean()
    if not belief > 0:
        return
    logs *= belief
    if match.years == 0:
        logs = np.minimum(logs, np.log(LARGEST_UNCONFIRMED))
    for first in firsts:
        for t in range(max(first, 0), min(first + len(logs), len(peaks.logs))):
            is_margin = not MARGIN <= t - first < len(logs) - MARGIN
            if peaks.number[t] >= first_number:
                continue
            damping = 0.0 if is_margin else max(belief * match.damping - peaks.damping[t], 0.0)
            peaks.logs[t] += logs[t - first]
            peaks.damping[t] += damping
            if t < len(search.history.expected):
                search.history.expected[t] = _usual(search, t, damping) * np.exp(logs[t - first])
            if not is_margin:
                peaks.number[t] = number
                peaks.name[t] = peaks.name[t] or search.clocks.name[match.clock]


@kernel(error_model="numpy")
def _shape(search: Search, firsts: np.ndarray, length: int, damping: float) -> np.ndarray:
    """Log multipliers [length] from all the years. Each day is shrunk toward the days around it."""
    days = len(search.history.sold)
    sold = np.zeros((len(firsts), length))
    usual = np.zeros((len(firsts), length))
    for year, first in enumerate(firsts):
        weight = OLDER ** ((days - first) / YEAR)
        for t in range(max(first, 0), min(first + length, days)):
            is_margin = not MARGIN <= t - first < length - MARGIN
            if search.history.expected[t] > 0:
                sold[year, t - first] = weight * search.history.sold[t]
                usual[year, t - first] = weight * _usual(search, t, 0.0 if is_margin else damping)
    _cap_odd_years(sold, usual)
    day_sold = np.zeros(length)
    day_usual = np.zeros(length)
    for year in range(len(firsts)):
        for i in range(length):
            day_sold[i] += sold[year, i]
            day_usual[i] += usual[year, i]
    whole = np.log(day_sold[MARGIN:-MARGIN].sum() / day_usual[MARGIN:-MARGIN].sum() + FLOOR)
    logs = np.zeros(length)
    for i in range(length):
        around = 1.0
        spread = SHAPE_SHARE * min(abs(whole), 1.0)
        if MARGIN <= i < length - MARGIN:
            low = max(i - MARGIN - 1, MARGIN)
            high = min(i + MARGIN + 2, length - MARGIN)
            some = day_usual[MARGIN:-MARGIN].mean()  # a day's worth of the whole peak
            around = (day_sold[low:high].sum() + some * np.exp(whole)) / (day_usual[low:high].sum() + some)
        else:
            spread /= 2
        prior = search.noise.dispersion / (spread**2 + 1e-9)  # in units sold
        logs[i] = np.log(max((day_sold[i] + prior) / (day_usual[i] + prior / around), FLOOR))
    return logs


@kernel(error_model="numpy")
def _cap_odd_years(sold: np.ndarray, usual: np.ndarray) -> None:
    """In [year, day], scale down a year whose ratio is far above the second highest."""
    ratios = np.array([sold[year].sum() / (usual[year].sum() + 1e-300) for year in range(len(sold))])
    highest = ratios.argmax()
    ratio = ratios[highest]
    ratios[highest] = 0.0
    if ratio > LARGEST_YEAR * max(ratios) > 0:
        for day in range(sold.shape[1]):
            sold[highest, day] *= LARGEST_YEAR * max(ratios) / ratio
