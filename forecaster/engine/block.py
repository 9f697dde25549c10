"""Advance a block of series by some days. First runs, nights, catch-ups, replays and backtests all do it here."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from forecaster.combine import spread, weights
from forecaster.drivers.effects import fit_effects
from forecaster.drivers.terms import PROMO
from forecaster.engine import scores
from forecaster.engine.frame import Frame
from forecaster.engine.past_effects import REFIT_DAYS, effects_on, retire
from forecaster.engine.recipe import Recipe
from forecaster.engine.scene import Scene, some
from forecaster.engine.state import NEVER, BlockState, put
from forecaster.engine.timeline import HOMES, LAG, Timeline
from forecaster.kernels import kernel

ABSURD = 20.0  # times the most that a series has sold in a day
WARM_UP_REFIT_DAYS = 56
YOUNG_DAYS = 7  # until then a series is refitted daily, and takes its group's weights


@dataclass(frozen=True)
class Outcome:
    """One day's sales [n] beside what had been forecast for it in each band."""

    sales: np.ndarray
    bases: np.ndarray  # [n, b, p]
    blend: np.ndarray  # [n, b]
    naive: np.ndarray  # [n, b]
    plan: np.ndarray  # [n] the day's multiplier for promos, prices and events


class Block:
    """`state` holds all that is known by the end of `day`."""

    def __init__(self, recipe: Recipe, timeline: Timeline, frame: Frame, state: BlockState, day: int) -> None:
        self.recipe, self.timeline, self.frame, self.state, self.day = recipe, timeline, frame, state, day
        self.members = [(model, state[f"model{i}"]) for i, model in enumerate(recipe.pool.values())]
        self._recalls = [name in recipe.pooled for name in recipe.pool]
        self._groups: dict[int, np.ndarray] = {}
        self._choices: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def start(self) -> None:
        """Fit a blank state on the days up to `day`."""
        history = self.frame.sales[:, self.frame.window(self.day)]
        self._note(history)
        self._refit(np.flatnonzero(self.frame.launched <= self.day))
        self._promise()

    def advance(self, until: int, watch: Callable[[Outcome], None] | None = None) -> None:
        """`watch` sees each day's outcome before the state learns from it."""
        while self.day < until:
            today = self.scene(np.array([self.day + 1]), seen=True)
            outcome = self._outcome(today)
            if watch:
                watch(outcome)
            self.day += 1
            self._learn(outcome)
            self.recipe.fallback.step(self.state["fallback"], today.given(self.recipe.fallback))
            for (model, state), recalls in zip(self.members, self._recalls, strict=True):
                model.step(state, today.given(model, only_sales=recalls))
            self._refit(self._due())
            self._promise()

    def scene(self, days: np.ndarray, seen: bool = False, planned: bool = True) -> Scene:
        columns, epoch = days - self.frame.first, self.timeline.epoch(self.day)
        design = self.frame.design.take(slice(None), columns)
        sales = self.frame.sales[:, columns] if seen else np.full((len(self.frame), len(days)), np.nan)
        companion = self.frame.companion[:, columns] if seen and self.frame.companion is not None else None
        design = design if planned else design.unplanned()
        return Scene(design, np.ascontiguousarray(sales), self.state["effects"], epoch, self._rows(), companion)

    def forecast(self, member: int, leads: np.ndarray, ahead: Scene) -> np.ndarray:
        """One member's forecasts [n, len(leads)], in sales."""
        model, state = self.members[member]
        days = ahead.given(model, ahead.epoch.learned.get(member))
        return model.forecast(state, leads, days) * days.factor

    def screen(self, bases: np.ndarray) -> np.ndarray:
        """Bases [n, ·, p] in place: NaN where absurd, and otherwise at least 0."""
        _screen(bases, ABSURD * self.state["series"]["peak"])
        return bases

    def _rows(self, day: int | None = None) -> np.ndarray:
        epoch = self.timeline.epoch(self.day if day is None else day)
        if epoch.day not in self._groups:
            self._groups[epoch.day] = epoch.groups(self.frame.labels)
        return self._groups[epoch.day]

    def _seen_from(self, origin: int, today: Scene) -> Scene:
        """Today's drivers, with the effects, priors and pooled models that there were at the end of `origin`."""
        if origin == self.day or not today.effects:
            return today
        effects = effects_on(self.state["past_effects"], today.effects, origin)
        return Scene(
            today.design, today.sales, effects, self.timeline.epoch(origin), self._rows(origin), today.companion
        )

    def _theta_and_lambda(self) -> tuple[np.ndarray, np.ndarray]:
        choices = self.recipe.choices(self.day)
        if len(choices) not in self._choices:
            self._choices[len(choices)] = choices[-1].values(self.frame.keys, self.frame.homes)
        return self._choices[len(choices)]

    def _outcome(self, today: Scene) -> Outcome:
        """Forecasts wait in the ring without the plan, and take it as it turned out: its errors are not theirs."""
        day, leads = self.day + 1, self.recipe.bands.scored
        slots, ring = self.recipe.bands.slots(day), self.state["ring"]
        bases = np.take(ring["bases"], slots, axis=1)
        for b, lead in enumerate(leads):
            then = self._seen_from(day - lead, today)
            if today.design.flag_terms or today.design.number_terms:
                bases[:, b] *= np.where(self.recipe.follows_plan, _plan_multiplier(then)[:, None], 1.0)
            for i in np.flatnonzero(self._recalls).tolist():
                bases[:, b, i] += self.forecast(i, leads[b : b + 1], then)[:, 0]
        blend, _ = weights.blend(self.screen(bases), np.take(ring["weights"], slots, axis=1).astype(float))
        before = day - self.frame.first - 7 * ((leads + 6) // 7)
        naive = np.where(before >= 0, np.take(self.frame.sales, before.clip(0), axis=1), np.nan)
        return Outcome(today.sales[:, 0].copy(), bases, blend, naive, _plan_multiplier(today))

    def _learn(self, outcome: Outcome) -> None:
        theta, _ = self._theta_and_lambda()
        weights.remember(self.state["memory"], outcome.bases, outcome.blend, outcome.sales, theta)
        spread.remember_errors(self.state["spread"], outcome.blend, outcome.sales)
        tally = self.state["scores"]
        scores.score(tally["sums"], tally["bias"], outcome.bases, outcome.blend, outcome.naive, outcome.sales)
        self._note(outcome.sales[:, None])

    def _note(self, sales: np.ndarray) -> None:
        spread.note_sales(self.state["spread"], sales)
        np.fmax(self.state["series"]["peak"], np.fmax.reduce(sales, axis=1), out=self.state["series"]["peak"])

    def _due(self) -> np.ndarray:
        """By the calendar and the series' hash, so that the work is spread and the count of runs does not matter."""
        age = self.day - self.frame.launched
        warming = (self.day <= self.timeline.live_from - REFIT_DAYS) & (age > WARM_UP_REFIT_DAYS)
        turn = (self.day + self.frame.keys % 392) % np.where(warming, WARM_UP_REFIT_DAYS, REFIT_DAYS) == 0
        return np.flatnonzero((age >= 0) & (turn | (age < YOUNG_DAYS)))

    def _refit(self, rows: np.ndarray) -> None:
        if not len(rows):
            return
        window, epoch, frame = self.frame.window(self.day), self.timeline.epoch(self.day), self.frame
        sales, design = frame.sales[rows, window], frame.design.take(rows, window)
        companion = None if frame.companion is None else frame.companion[rows, window]
        past = Scene(design, sales, {}, epoch, self._rows()[rows], companion)
        if self.recipe.uses_effects:
            retire(self.state["past_effects"], self.state["effects"], rows, self.day)
            past.effects, past.fitted, _ = fit_effects(sales, design, past.groups, epoch.priors)
        fallback = self.recipe.fallback
        put(self.state, rows, {"effects": past.effects, "fallback": fallback.fit(past.given(fallback))})
        seen = (sales >= 0).sum(axis=1)
        for i, (name, (model, state)) in enumerate(zip(self.recipe.pool, self.members, strict=True)):
            able = seen >= model.min_days
            if able.any():
                days = past.given(model, only_sales=self._recalls[i])
                fitted = model.fit(days if able.all() else some(days, able))
                if pooled := self.recipe.pooled.get(name):
                    fitted = pooled.with_past(fitted, {key: a[rows[able]] for key, a in state.items()}, self.day)
                put(self.state, rows[able], {f"model{i}": fitted})
            if not able.all():
                put(self.state, rows[~able], {f"model{i}": model.blank(int((~able).sum()), design.regressors)})
            self.state["series"]["fitted"][rows, i] = np.where(able, self.day, NEVER)

    def _promise(self) -> None:
        """Solve tomorrow's weights, and put each band's forecasts in the ring."""
        leads, memory = self.recipe.bands.scored, self.state["memory"]
        ahead = self.scene(self.day + leads, planned=False)
        bases = np.empty(memory["weights"].shape)
        for i, (name, (_, state)) in enumerate(zip(self.recipe.pool, self.members, strict=True)):
            if self._recalls[i]:  # it is asked on the day itself; the ring only notes that it was awake
                ready = self.recipe.pooled[name].ready(state, self.day, ahead.epoch.learned.get(i))
                bases[:, :, i] = np.where(ready, 0.0, np.nan)[:, None]
            else:
                bases[:, :, i] = self.forecast(i, leads, ahead)
        shared, pooled = np.zeros(memory["g"].shape[1:]), self.timeline.days.get(self.day - LAG)
        if pooled and self.recipe.borrow > 0:
            young = np.flatnonzero(self.day - self.frame.launched < YOUNG_DAYS)
            shared, memory["weights"][young] = pooled["g"], pooled["weights"][self.frame.homes[young] % HOMES]
        awake = ~np.isnan(self.screen(bases))
        weights.reweigh(memory, awake, self.recipe.rule, self._theta_and_lambda()[1], shared, self.recipe.borrow)
        slots = self.recipe.bands.slots(self.day)
        self.state["ring"]["bases"][:, slots], self.state["ring"]["weights"][:, slots] = bases, memory["weights"]


def _plan_multiplier(day: Scene) -> np.ndarray:
    return np.exp(day.logs[:, 0, PROMO:].sum(axis=1))


@kernel()
def _screen(bases: np.ndarray, limits: np.ndarray) -> None:
    for s in range(bases.shape[0]):
        for h in range(bases.shape[1]):
            for i in range(bases.shape[2]):
                value = bases[s, h, i]
                bases[s, h, i] = max(value, 0.0) if abs(value) <= limits[s] else np.nan
