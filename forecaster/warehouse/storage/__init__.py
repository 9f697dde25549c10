"""Bytes, tables and arrays in a folder or on S3, with retries and checksums. It knows nothing of commits."""
