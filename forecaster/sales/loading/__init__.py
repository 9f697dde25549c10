"""Merging a source into the sales store, and taking rows out of it again. Start at `load.load`.

It writes new files into a run's folder and returns a store that lists them. The night commits that.
"""
