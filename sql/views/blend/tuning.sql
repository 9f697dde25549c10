-- One row per tuning and pair of theta and lambda that it tried.
-- loss: The squared error that the blend would have had with this pair, divided by that of a plain average of the models.
-- noise: The standard error of the difference between its loss and that of the pair in use.
-- champion: Whether these values were in use before the tuning.
-- chosen: Whether these values are in use after it.
-- reason: Why the chosen values were chosen.
SELECT * FROM {tuning}
