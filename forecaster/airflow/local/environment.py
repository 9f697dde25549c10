"""The variables and the login of an Airflow that lives in one folder and listens on 127.0.0.1."""

import json
import os
import secrets
import sys
from pathlib import Path

from forecaster.airflow.catalogues import LISTING
from forecaster.config import PREFIX, Settings
from forecaster.shipped import shipped

AIRFLOW = (sys.executable, "-m", "airflow")
USER = "admin"


def variables(settings: Settings, home: Path, port: int) -> dict[str, str]:
    """The user's own AIRFLOW__ variables are dropped, since they may point at the database of a real Airflow."""
    address = f"http://127.0.0.1:{port}"
    options = {
        "CORE__DAGS_FOLDER": shipped("dags"),
        "CORE__LOAD_EXAMPLES": False,
        "CORE__EXECUTOR": "LocalExecutor",
        "CORE__PARALLELISM": 4,
        "CORE__AUTH_MANAGER": "airflow.api_fastapi.auth.managers.simple.simple_auth_manager.SimpleAuthManager",
        "CORE__SIMPLE_AUTH_MANAGER_USERS": f"{USER}:admin",
        "CORE__SIMPLE_AUTH_MANAGER_PASSWORDS_FILE": _passwords(home),
        "CORE__EXECUTION_API_SERVER_URL": f"{address}/execution/",
        "DATABASE__SQL_ALCHEMY_CONN": f"sqlite:///{home / 'airflow.db'}",
        # A task that Ctrl-C cut short is retried this soon after the next start. The default is five minutes.
        "SCHEDULER__TASK_INSTANCE_HEARTBEAT_TIMEOUT": 45,
        "API__HOST": "127.0.0.1",
        "API__PORT": port,
        "API__BASE_URL": address,
        "API_AUTH__JWT_SECRET": secrets.token_hex(64),
    }
    dropped = ("AIRFLOW__", "AIRFLOW_CONFIG", PREFIX)
    found = {name: text for name, text in os.environ.items() if name == LISTING or not name.startswith(dropped)}
    found |= {"AIRFLOW_HOME": str(home)} | {f"AIRFLOW__{name}": str(value) for name, value in options.items()}
    for name, value in settings.model_dump(by_alias=True, exclude_unset=True, exclude_none=True).items():
        found[PREFIX + name.upper()] = value if isinstance(value, str) else json.dumps(value)
    return found


def password(home: Path) -> str:
    """Made at the first start, and kept."""
    file = _passwords(home)
    try:
        return str(json.loads(file.read_text())[USER])
    except (OSError, ValueError, KeyError, TypeError):
        file.touch(mode=0o600)
        file.write_text(json.dumps({USER: (made := secrets.token_hex(10))}))
        return made


def _passwords(home: Path) -> Path:
    return home / "simple_auth_manager_passwords.json.generated"
