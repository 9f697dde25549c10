"""Installed outside the checkout, the package has all that it needs."""

import os
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.slow


def installed(folder, requirement):
    subprocess.run(["uv", "venv", "-q", folder / "env"], check=True, cwd=folder)
    subprocess.run(["uv", "pip", "install", "-q", "--python", folder / "env", requirement], check=True, cwd=folder)
    (package,) = (folder / "env").glob("lib/*/site-packages/forecaster")
    assert {path.name for path in (package / "_shipped" / "dags").glob("*.py")} == {
        path.name for path in (ROOT / "dags").glob("*.py")
    }
    return folder / "env" / "bin" / "forecaster"


def test_from_a_wheel_the_demo_runs_and_compiles_once(tmp_path):
    subprocess.run(["uv", "build", "-q", "--wheel", "--out-dir", tmp_path], check=True, cwd=ROOT)
    command = installed(tmp_path, *tmp_path.glob("*.whl"))
    variables = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}

    def call(*arguments):
        return subprocess.run(
            [command, *arguments], check=True, cwd=tmp_path, env=variables, capture_output=True, text=True
        )

    assert "Compiling" in call("demo").stderr
    assert "Compiling" not in call("demo", "--warehouse", "again").stderr
    call("report", "--warehouse", "again")
    assert "Croissant" in (tmp_path / "report.html").read_text()


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
def test_from_a_git_url(tmp_path):
    command = installed(tmp_path, f"git+{ROOT.as_uri()}")
    (tmp_path / "s.csv").write_text("date,sales\n2024-01-01,3\n2024-01-02,4\n")
    assert (
        "2024-01-02" in subprocess.run([command, "check", "s.csv"], cwd=tmp_path, capture_output=True, text=True).stdout
    )
