"""The command line: flags in, text out. Nothing imports it."""

from forecaster.cli.commands import main

__all__ = ["main"]
