-- One row per change of theta and lambda.
-- since: The first as_of that the values apply to.
-- exceptions: How many groups and series have values of their own.
-- set_by: settings, tuning, pin or revert.
SELECT * FROM {parameters}
