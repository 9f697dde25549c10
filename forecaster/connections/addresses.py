"""What an address stands for. `airflow://CONNECTION_ID` becomes the database or bucket of that connection."""

import re

from forecaster.connections.buckets import S3Prefix
from forecaster.connections.databases import Database
from forecaster.connections.in_airflow import AIRFLOW, looked_up

SCHEME = re.compile(r"([A-Za-z][\w+]+)://")
OF_FILES = ("file", "s3", "s3a", "gs", "gcs", "az", "abfs", "abfss", "hdfs", "http", "https", "ftp", "sftp")


def resolved(address: str) -> Database | S3Prefix | None:
    """None for anything else, such as a local path."""
    if address.startswith(AIRFLOW):
        return looked_up(address)
    if address.startswith("s3://"):
        return S3Prefix(address)
    scheme = SCHEME.match(address)
    return Database.at(address) if scheme and scheme[1].lower() not in OF_FILES else None
