"""
### Nightly demand forecasts

Loads the day's sales, forecasts every series, checks the result, and publishes it to `forecasts.duckdb`.
Until `publish` succeeds, readers see the tables of the run before. `deliver` then copies them to your own databases
and folders, if the settings name any.

| Run | Covers |
|---|---|
| scheduled, or a backfill | the last complete day before its logical date, in the shop's time zone |
| triggered | the last day with sales, or the day before a logical date in the past |
| with `as_of` | that day; a past day goes into the history and leaves the latest forecasts alone |

A missed night needs nothing: the next run catches up. If `check_blocks_publishing` fails, its log says why.
"""

from typing import Any

from forecaster.airflow import tasks
from forecaster.airflow.catalogues import listed
from forecaster.airflow.links import ForecastsLink
from forecaster.airflow.options import DeadlineDAG, forecasts_asset, nightly_options, shards_of

for catalogue in listed():
    with DeadlineDAG(catalogue.nightly_id, doc_md=__doc__, **nightly_options(catalogue)) as dag:
        arrived = tasks.wait_for_sales()
        run: Any = tasks.ingest()  # Airflow hands the id that it returns to the later tasks
        planned: Any = tasks.plan(run)
        advanced = tasks.advance.partial(run=run).expand(shard=planned)
        checked = tasks.check_blocks_publishing(run)
        published: Any = tasks.publish.override(outlets=[forecasts_asset(catalogue)])(run)
        published.operator.operator_extra_links = (ForecastsLink(),)

        arrived >> run
        if len(shards := shards_of(catalogue)) > 1:
            tasks.load.partial(run=run).expand(shard=shards) >> planned
            advanced >> tasks.override.partial(run=run).expand(shard=planned) >> checked
        advanced >> checked >> published >> tasks.deliver()
