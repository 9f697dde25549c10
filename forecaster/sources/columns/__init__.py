"""Which column of a source plays which part: date, quantity, key, driver or description.

It reads the source's table through DuckDB, and opens no file.
"""
