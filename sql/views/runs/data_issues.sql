-- One row per finding about the data, under the first run that made it.
-- kind: What sort of finding it is.
-- reason: What was found, and what was done about it.
-- file: The file, where it is known.
-- line: The line in that file, where it is known.
-- date: The day that it concerns, or the last of them.
-- rows: How many source rows it concerns.
SELECT * FROM {data_issues}
