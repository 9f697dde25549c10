"""`airflow://CONNECTION_ID`: a database or a bucket whose credentials Airflow keeps."""

import json
from typing import Any

from forecaster.connections.buckets import S3Prefix
from forecaster.connections.databases import Database
from forecaster.errors import SettingsError
from forecaster.text.messages import shown
from forecaster.text.passwords import masked

AIRFLOW = "airflow://"
DIALECTS = {"postgres": "postgresql", "mssql": "mssql+pymssql"}  # where SQLAlchemy's name is not Airflow's
BUILT_HERE = ("postgres", "postgresql", "mysql")  # the others' URLs come from their provider, if it is installed
# Extras that are meant for Airflow's own hooks. All others go to the driver, which refuses one that it does not know.
FOR_HOOKS = ("cursor", "client", "placeholder", "sqlalchemy_scheme", "iam", "redshift", "aws_conn_id", "local_infile")


def looked_up(address: str) -> Database | S3Prefix:
    connection_id, _, path = address.removeprefix(AIRFLOW).partition("/")
    if masked(address) != address:
        raise SettingsError(f"{AIRFLOW} is followed by the id of a connection, which holds the login.")
    connection = _connection(connection_id)
    if connection.conn_type in ("aws", "s3"):
        return _bucket(connection, path)
    if path:
        raise SettingsError(f"{address} has a path, but its connection is no bucket. Name a table with `table`.")
    return Database(_url(connection), address)


def _connection(connection_id: str) -> Any:
    try:
        from airflow.sdk import Connection
        from airflow.sdk.exceptions import AirflowNotFoundException
    except ImportError as error:
        raise SettingsError('airflow:// needs Airflow. Install "forecaster[airflow]", or give the URL.') from error
    try:
        return Connection.get(connection_id)
    except AirflowNotFoundException:
        raise SettingsError(
            f"Airflow has no connection {shown(connection_id)} here. Add it under Admin, Connections. Outside a task, "
            f"it has to be in a secrets backend or in the variable AIRFLOW_CONN_{connection_id.upper()}."
        ) from None


def _bucket(connection: Any, path: str) -> S3Prefix:
    """The fields are those of the Amazon provider's connections."""
    extra = connection.extra_dejson
    of_s3 = extra.get("service_config", {}).get("s3", {})
    if unsupported := [name for name in ("role_arn", "profile_name") if extra.get(name)]:
        raise SettingsError(
            f"The connection {connection.conn_id} has `{unsupported[0]}`, which is not supported. Give it keys, or "
            "give the workers that role and use an s3:// address."
        )
    if not (path := path or of_s3.get("bucket_name", "")):
        raise SettingsError(f"Name the bucket after the connection, as in {AIRFLOW}{connection.conn_id}/BUCKET/PREFIX.")
    options = {
        "key": connection.login or extra.get("aws_access_key_id"),
        "secret": connection.password or extra.get("aws_secret_access_key"),
        "token": extra.get("aws_session_token"),
        "endpoint_url": of_s3.get("endpoint_url") or extra.get("endpoint_url"),
        "region": extra.get("region_name"),
    }
    return S3Prefix(f"s3://{path}", connection.conn_id, {name: value for name, value in options.items() if value})


def _url(connection: Any) -> Any:
    from airflow.sdk.exceptions import AirflowException
    from sqlalchemy import URL, make_url

    kind = connection.conn_type or ""
    if kind == "sqlite":
        return URL.create(kind, database=connection.host or connection.schema)
    if kind not in BUILT_HERE:
        try:
            return make_url(connection.get_hook().sqlalchemy_url)
        except (AirflowException, AttributeError, NotImplementedError):
            pass  # there is no provider for it, or its hook knows no URL
    extra = dict(connection.extra_dejson)
    extra |= extra.pop("sqlalchemy_query", {})
    if certificates := extra.pop("ssl", None):  # MySQL's, by `ca`, `cert` and `key`
        files = json.loads(certificates) if isinstance(certificates, str) else certificates
        extra = {"ssl_mode": "REQUIRED"} | extra
        extra |= {f"ssl_{name}": path for name, path in files.items()} if isinstance(files, dict) else {}
    return URL.create(
        DIALECTS.get(kind, kind),
        username=connection.login or None,
        password=connection.password or None,
        host=connection.host or None,
        port=connection.port,
        database=connection.schema or None,
        query={name: str(value) for name, value in extra.items() if name not in FOR_HOOKS and value is not None},
    )
