-- One row per group and horizon band: the models' recent errors against a naive forecast's. It sums `recent_rmse` and `naive_rmse` of `accuracy`, so it covers every series on sale from the first run on, and no override.
-- level: What the group is: all, store, category, or store and category.
-- store: Empty unless the level has it.
-- category: Empty unless the level has it.
-- series: How many of its series have been scored in this band.
-- error: The sum of their root mean squared errors, divided by the sum of their usual sales.
-- naive_error: The same for repeating the latest known sales of that weekday.
-- against_naive: error over naive_error. Above 1, the naive forecast did better.
-- bias: The sum of their mean errors, divided by the sum of their usual sales. 0.05 is 5% too high.
-- worse_than_naive: How many of them the naive forecast did better on.
WITH scored AS (
    SELECT running.*, listed.store, listed.category, latest.level AS usual
    FROM {errors} AS running
    JOIN {status} AS latest USING (series_id)
    JOIN (SELECT series_id, {groups} FROM series) AS listed USING (series_id)
    WHERE running.rmse IS NOT NULL AND running.naive_rmse IS NOT NULL AND latest.status NOT IN ('ended', 'not launched')
)

SELECT
    ['store and category', 'store', 'category', 'all'][1 + grouping(store, category)] AS level,
    store, category, as_of, horizon_from, horizon_to, count(*) AS series,
    sum(rmse) / nullif(sum(usual), 0) AS error,
    sum(naive_rmse) / nullif(sum(usual), 0) AS naive_error,
    sum(rmse) / nullif(sum(naive_rmse), 0) AS against_naive,
    sum(bias) / nullif(sum(usual), 0) AS bias,
    count(*) FILTER (rmse > naive_rmse) AS worse_than_naive
FROM scored
GROUP BY as_of, horizon_from, horizon_to, CUBE (store, category)
HAVING (grouping(store) = 1 OR {has_store}) AND (grouping(category) = 1 OR {has_category})
