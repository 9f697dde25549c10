-- One row per series that the latest run's launches start or end, and per row of them that cannot be used.
-- like: The series or group that it starts from.
-- succeeds: The series whose history it takes over.
-- date: Its first day on sale.
-- factor: How much it is expected to sell, as a multiple of those. Where they are being launched themselves, it includes their own factor.
-- ends: Its last day on sale.
-- status: upcoming, late (its date has come, and it has not sold), handing over, on its own, ending, ended or unusable.
-- problem: Why the row cannot be used.
-- line: The line in the planner's file, where it is known.
SELECT series_id, "like", succeeds, date, factor, ends, status, problem, line FROM {launches}
