import os
import secrets

import pytest
from hypothesis import HealthCheck, settings

for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(name, "1")
for name in [name for name in os.environ if name.startswith("FORECASTER_")]:
    del os.environ[name]

settings.register_profile(
    "quick", deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")
pytest.register_assert_rewrite("tests.shop")


@pytest.fixture
def bucket(monkeypatch):
    """The address of an empty bucket, with moto on 127.0.0.1 in the place of S3."""
    import s3fs
    from moto.server import ThreadedMotoServer

    from forecaster.connections.s3 import S3FileSystem

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    monkeypatch.delenv("AWS_PROFILE", raising=False)
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.get_host_and_port()[1]}")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "dummy")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "dummy")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    s3fs.S3FileSystem.clear_instance_cache()
    S3FileSystem.clear_instance_cache()
    name = f"shop-{secrets.token_hex(4)}"
    s3fs.S3FileSystem().mkdir(name)
    yield f"s3://{name}"
    s3fs.S3FileSystem.clear_instance_cache()
    server.stop()


@pytest.fixture(autouse=True)
def _no_waits_between_tries(monkeypatch):
    monkeypatch.setattr("forecaster.system.retries.FIRST_WAIT_SECONDS", 0)


@pytest.fixture(scope="session")
def postgres():
    from tests.postgres import programs, running

    pytest.importorskip("adbc_driver_postgresql")
    if not programs():
        pytest.skip("PostgreSQL is not installed")
    with running() as server:
        yield server


@pytest.fixture(scope="session")
def mariadb():
    from tests.mariadb import SERVER, running

    pytest.importorskip("pymysql")
    if not SERVER:
        pytest.skip("MariaDB is not installed")
    with running() as server:
        yield server
