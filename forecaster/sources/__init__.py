"""Reading a user's sales or plan, from any kind of source, as one typed DuckDB relation. Start at `read.read_source`.

It reads the source and writes to the temporary folder. It never touches a warehouse.
"""
