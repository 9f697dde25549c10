-- One row per tuning and candidate: the whole loss surface.
-- loss: The candidate's squared error on days after its weights were set, against that of the plain average.
-- noise: The standard error of its difference from the champion.
-- champion: Whether these values were in use before the tuning.
-- chosen: Whether these values are in use after it.
-- reason: Why the chosen values were chosen.
SELECT * FROM {tuning}
