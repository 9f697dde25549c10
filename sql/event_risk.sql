-- One row per series of the latest run, when the setting `events` is on.
-- event: spike, collapse, stockout, or labelled for the user's own days.
-- probability: The chance of that event in the next 7 days.
SELECT * FROM {event_risk}
