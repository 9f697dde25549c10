"""The chance of an event in the next few days, from the rises and falls of recent sales.

    events = event_days("spike", sales)            # or the user's own [n, T]: 1 on an event's day, 0, NaN if unknown
    model = train(sales, events)                   # model.words, model.auc, model.baseline_auc
    model = EventModel.from_json(model.to_json())
    risk = probability(model, sales[:, -model.window :])

`sales` is [n, T] over consecutive days, NaN where demand was not seen. Input that cannot be used raises ValueError.
Arrays in, arrays out: it touches no file, and no forecast depends on it.
"""

from forecaster.events.labels import LABELS, event_days
from forecaster.events.model import EventModel, probability
from forecaster.events.training import Search, train

__all__ = ["LABELS", "EventModel", "Search", "event_days", "probability", "train"]
