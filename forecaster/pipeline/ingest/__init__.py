"""Step 1: load the source, settle `as_of`, and find out what kind of run this is."""

from forecaster.pipeline.ingest.first_context import reopen
from forecaster.pipeline.ingest.steps import complete, ingest, load_shard, stage

__all__ = ["complete", "ingest", "load_shard", "reopen", "stage"]
