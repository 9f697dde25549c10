"""From text to values: encodings, separators, headers, workbooks, numbers and dates.

It reads the files that it is given, and decides no column's role.
"""
