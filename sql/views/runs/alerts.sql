-- One row per run and alert.
-- kind: The check that raised it.
-- severity: warning, or blocking (it stops the run, unless told to publish anyway).
-- scope: Where: the catalogue, or one store.
-- value: How bad: what the check measured.
-- threshold: The value from which the check raises this severity.
-- message: What was found.
-- action: What to do.
SELECT * FROM {alerts}
