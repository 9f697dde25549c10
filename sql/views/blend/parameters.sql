-- One row per change of theta, lambda or borrow.
-- since: The first as_of that the values apply to.
-- exceptions: Always 0: all series have the same values.
-- set_by: settings, tuning, pin or revert.
-- borrow: The value that tuning chose for `borrow`. Empty while it is that of the settings.
SELECT * FROM {parameters}
