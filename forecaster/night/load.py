"""Merge one shard's new and corrected rows into its stored sales."""

from forecaster.night.run import Result, Run
from forecaster.sales.loading.shards import load_shard


def load(run: Run, shard: int) -> Result:
    return Result(summary=f"Loaded {load_shard(run, shard, run.settings.workers):,} series.")
