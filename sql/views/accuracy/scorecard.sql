-- One row per date and horizon band: how far off the forecasts for that day were. It covers every series of a catalogue of up to 1,536, and a fixed sample of about 1,024 of a larger one.
-- warm_up: True for the days that the first run simulated, whose forecasts were never published.
-- sold: What those series sold.
-- wape: The summed absolute error, divided by the summed sales.
-- naive_wape: The same for repeating the latest known sales of that weekday.
-- bias: The summed forecast divided by the summed sales, minus 1. 0.05 is 5% too high.
-- above_p90: The share of series whose sales were above p90. About 0.1 is right.
-- turnover: The share of the weight that moved between models.
SELECT * FROM {scorecard}
