"""PostgreSQL, Redis, moto as S3, and Airflow with two Celery workers, all on 127.0.0.1."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
from pathlib import Path
from typing import Any

from forecaster.airflow.local import environment as local
from forecaster.airflow.local.processes import Servers
from forecaster.config import Settings

WORKERS = ("worker-1", "worker-2")
HOST = "127.0.0.1"


class Cluster:
    def __init__(self, folder: Path, settings: Settings) -> None:
        self.folder, self.home, self.secret = folder, folder / "airflow", secrets.token_hex(16)
        self.ports = _free_ports("api", "postgres", "redis", "s3")
        self.address = f"http://{HOST}:{self.ports['api']}"
        self.home.mkdir(mode=0o700)
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            del os.environ[name]
        os.environ.update(
            AWS_ENDPOINT_URL=f"http://{HOST}:{self.ports['s3']}",
            AWS_ACCESS_KEY_ID="dummy",
            AWS_SECRET_ACCESS_KEY="dummy",
            AWS_DEFAULT_REGION="us-east-1",
            AWS_EC2_METADATA_DISABLED="true",
        )
        database = f"airflow:{self.secret}@{HOST}:{self.ports['postgres']}/postgres"
        self.variables = local.variables(settings, self.home, self.ports["api"]) | {
            "AIRFLOW__CORE__EXECUTOR": "CeleryExecutor",
            "AIRFLOW__DATABASE__SQL_ALCHEMY_CONN": f"postgresql+psycopg2://{database}",
            "AIRFLOW__CELERY__RESULT_BACKEND": f"db+postgresql+psycopg2://{database}",
            "AIRFLOW__CELERY__BROKER_URL": f"redis://:{self.secret}@{HOST}:{self.ports['redis']}/0",
            "AIRFLOW__CELERY__SYNC_PARALLELISM": "1",
            # By default a lost worker is noticed after five minutes.
            "AIRFLOW__SCHEDULER__TASK_INSTANCE_HEARTBEAT_TIMEOUT": "45",
        }
        self.servers = Servers(folder / "logs", self.variables)

    def start(self) -> None:
        self._start_postgres()
        redis = ["--bind", HOST, "--port", str(self.ports["redis"]), "--requirepass", self.secret, "--save", ""]
        self.servers.start("redis", [_program("redis-server"), *redis], cwd=self.folder)
        self.servers.start("s3", [sys.executable, "-m", "moto.server", "-H", HOST, "-p", str(self.ports["s3"])])
        for name in ("postgres", "redis", "s3"):
            self.servers.wait_for(name, lambda port=self.ports[name]: _listening(port))  # type: ignore[misc]
        self.servers.run("database-setup", [*local.AIRFLOW, "db", "migrate"])
        for component in (["api-server"], ["dag-processor"], ["scheduler", "--skip-serve-logs"]):
            self.servers.start(component[0], [*local.AIRFLOW, *component])
        for name in WORKERS:
            # A working folder each, so that the workers share no data but the bucket.
            (own := self.folder / name).mkdir()
            self.servers.variables = self.variables | {"AIRFLOW__LOGGING__BASE_LOG_FOLDER": str(own)}
            options = ["--skip-serve-logs", "--concurrency", "1", "--celery-hostname", name, "--pid", str(own / "pid")]
            self.servers.start(name, [*local.AIRFLOW, "celery", "worker", *options], cwd=own)

    def shard_logs(self, worker: str, task: str) -> list[Path]:
        return sorted((self.folder / worker).glob(f"dag_id=*/run_id=*/task_id={task}/map_index=*/attempt=*.log"))

    def _start_postgres(self) -> None:
        own = self.folder / "postgres"
        own.mkdir(mode=0o700)
        (own / "password").write_text(self.secret)
        options: dict[str, Any] = {"cwd": own}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            self.folder.chmod(0o711)
            shutil.chown(own, "postgres")
            options["user"] = "postgres"
        programs = Path(subprocess.check_output([_program("pg_config"), "--bindir"], text=True).strip())
        login = ["-U", "airflow", "--pwfile", "password", "-A", "scram-sha-256"]
        self.servers.run(
            "initdb", [str(programs / "initdb"), "-D", "data", "-E", "UTF8", "--no-sync", *login], **options
        )
        where = ["-h", HOST, "-p", str(self.ports["postgres"]), "-k", ""]
        self.servers.start("postgres", [str(programs / "postgres"), "-D", "data", "-F", *where], **options)


def _program(name: str) -> str:
    return shutil.which(name) or sys.exit(f"There is no {name}. On Debian: apt-get install postgresql redis-server")


def _free_ports(*names: str) -> dict[str, int]:
    sockets = {name: socket.create_server((HOST, 0)) for name in names}
    ports = {name: held.getsockname()[1] for name, held in sockets.items()}
    for held in sockets.values():
        held.close()
    return ports


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0
