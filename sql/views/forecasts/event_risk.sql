-- One row per series of the latest run, after `forecaster events` or with the setting `events` on.
-- primary key: series_id
-- event: spike, collapse, stockout, or labelled for the user's own days.
-- probability: The chance of that event in the next 7 days. Empty for a series seen on too few recent days.
-- auc: How well the probabilities ranked events on later days that training never saw (ROC AUC). 0.5 is chance, and 1 is perfect.
-- baseline_auc: The same for simply ranking series by how often they had the event before.
-- words: The patterns in recent sales that it looks for. U is a day that rose and D one that did not, so UUD is two rises and then none.
SELECT * FROM {event_risk}
