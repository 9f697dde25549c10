"""Which rows of a source can be used: each is typed, and bad, stray and repeated ones are set aside and reported.

It reads the source's table through DuckDB, and opens no file.
"""
