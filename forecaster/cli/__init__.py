"""The command line: flags in, text out. It calls the API and the pipeline, and nothing imports it."""

from forecaster.cli.commands import main

__all__ = ["main"]
