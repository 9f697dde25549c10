-- One row per date and horizon band: the recent out-of-sample record of the pooled sample, which is a whole small catalogue.
-- warm_up: Whether the day came before the state went live. Later days are scored too, whether or not a night ran.
-- sold: The sample's sales.
-- wape: Absolute error over sales.
-- naive_wape: The same for repeating the latest known sales of that weekday.
-- bias: Forecast over sales, minus 1.
-- above_p90: The share of outcomes above p90.
-- turnover: The share of the weight that moved between models.
SELECT * FROM {scorecard}
