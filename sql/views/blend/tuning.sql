-- One row per tuning and set of values that it tried.
-- loss: The squared error that the blend would have had with these values, divided by that of a plain average of the models.
-- noise: The standard error of the difference between its loss and that of the values in use.
-- champion: Whether these values were in use before the tuning.
-- chosen: Whether these values are in use after it.
-- reason: Why the chosen values were chosen.
-- borrow: How far a series' weights follow the whole catalogue's errors.
SELECT * FROM {tuning}
