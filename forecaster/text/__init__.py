"""Names and values from the data, made safe to place in SQL, in messages and on a terminal.

It imports nothing else from the package.
"""
