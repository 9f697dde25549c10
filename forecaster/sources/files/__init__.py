"""Sources that are files: finding them, telling their format, and opening each format as a table.

It reads disks and S3, and writes only to the temporary folder.
"""
