-- One row per series of the latest run, after `forecaster events` or with the setting `events` on.
-- event: spike, collapse, stockout, or labelled for the user's own days.
-- probability: The chance of that event in the next 7 days. Empty for a series seen on too few recent days.
-- auc: The classifier's ROC AUC on later days that its search never saw; 0.5 is chance.
-- baseline_auc: The same for each series' own earlier rate of events.
-- words: The words of rises (U) and falls (D) that it reads.
SELECT * FROM {event_risk}
