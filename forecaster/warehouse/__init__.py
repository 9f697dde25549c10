"""A warehouse's files and its commits: the manifest, migrations, history and the clearing of old files.

It is the only package that knows how files are stored. It knows nothing of how a forecast is made.
"""
