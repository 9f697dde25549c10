"""A real MariaDB on 127.0.0.1, from the system's packages. It is at +09:00, in Latin-1, and insists on keys."""

import getpass
import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from tenacity import Retrying, stop_after_delay, wait_fixed

PASSWORD = "s3cr3t/p@ss word"
SERVER = shutil.which("mariadbd", path=f"{os.environ['PATH']}:/usr/sbin")


@dataclass
class Server:
    port: int

    def url(self, database="", user="shop", password=PASSWORD):
        return f"mysql://{user}:{quote(password, safe='')}@127.0.0.1:{self.port}/{database}"

    def new_database(self):
        import pymysql

        name = f"shop_{secrets.token_hex(4)}"
        with pymysql.connect(host="127.0.0.1", port=self.port, user="shop", password=PASSWORD) as connection:
            connection.cursor().execute(f"CREATE DATABASE {name}")
        return self.url(name)


@contextmanager
def running():
    with tempfile.TemporaryDirectory(prefix="mariadb-") as folder, socket.create_server(("127.0.0.1", 0)) as free:
        server = Server(free.getsockname()[1])
        free.close()
        login = Path(folder, "login.sql")
        login.write_text(f"GRANT ALL ON *.* TO shop@'127.0.0.1' IDENTIFIED BY '{PASSWORD}' WITH GRANT OPTION;\n")
        common = ["--no-defaults", f"--datadir={folder}/data", f"--user={getpass.getuser()}"]
        subprocess.run(["mariadb-install-db", *common, "--skip-test-db"], check=True, capture_output=True)
        options = ["--bind-address=127.0.0.1", f"--port={server.port}", f"--socket={folder}/socket"]
        options += [f"--init-file={login}", "--skip-name-resolve", "--innodb-flush-log-at-trx-commit=0"]
        options += ["--default-time-zone=+09:00", "--character-set-server=latin1", "--innodb-force-primary-key"]
        with subprocess.Popen([SERVER, *common, *options], stderr=subprocess.DEVNULL) as process:
            try:
                Retrying(stop=stop_after_delay(60), wait=wait_fixed(0.2), reraise=True)(server.new_database)
                yield server
            finally:
                process.kill()
