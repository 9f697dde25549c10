"""The views that analysts and the page query: their SQL, `forecasts.duckdb`, and users' queries and exports.

It reads the files that a manifest lists, and writes only `forecasts.duckdb` and exports.
"""
