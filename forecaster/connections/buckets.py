"""A place on S3, with the credentials of the environment or of an Airflow connection."""

import hashlib
import os
from dataclasses import dataclass, field
from typing import Any

from forecaster.errors import SettingsError

# The names that s3fs gives the options, and those of deltalake.
DELTA_OPTIONS = {
    "key": "AWS_ACCESS_KEY_ID",
    "secret": "AWS_SECRET_ACCESS_KEY",
    "token": "AWS_SESSION_TOKEN",
    "endpoint_url": "AWS_ENDPOINT_URL",
    "region": "AWS_REGION",
}


@dataclass(frozen=True)
class S3Prefix:
    url: str  # s3://bucket/prefix
    connection_id: str | None = None
    options: dict[str, str] = field(default_factory=dict, repr=False)  # by the keys of DELTA_OPTIONS

    @property
    def protocol(self) -> str:
        """DuckDB has one file system for each protocol, so other credentials need a protocol of their own."""
        if self.connection_id is None:
            return "s3"
        return f"s3x{hashlib.sha256(self.connection_id.encode()).hexdigest()[:8]}"

    @property
    def path(self) -> str:
        """The address on `filesystem`."""
        return self.protocol + self.url.removeprefix("s3")

    def filesystem(self) -> Any:
        try:
            from forecaster.connections.s3 import S3FileSystem
        except ImportError as error:
            raise SettingsError('s3:// needs s3fs. Install it with: pip install "forecaster[s3]"') from error
        if self.connection_id is None:
            shared = S3FileSystem()
            shared.invalidate_cache()  # a sensor has to see the files that have just arrived
            return shared
        own = type("S3FileSystem", (S3FileSystem,), {"protocol": (self.protocol,), "cachable": False})
        options = dict(self.options)
        return own(client_kwargs={"region_name": options.pop("region", None)}, **options)

    def delta_options(self) -> dict[str, str]:
        options = {DELTA_OPTIONS[name]: value for name, value in self.options.items()}
        endpoint = self.options.get("endpoint_url") or os.environ.get("AWS_ENDPOINT_URL", "")
        return options | ({"AWS_ALLOW_HTTP": "true"} if endpoint.startswith("http://") else {})
