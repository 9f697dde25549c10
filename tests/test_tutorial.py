import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import forecaster
from tests.airflow.conftest import Running, free_port

DOCS = Path(__file__).parents[1] / "docs"
TEXT = (DOCS / "tutorial.md").read_text("utf-8")
STEPS = re.findall(r"^\$ (.*)\n((?:(?!\$ |```).*\n)*)", TEXT, re.MULTILINE)
"""Each command, with what the page says that it prints."""


def prepare(folder):
    """Returns the variables of a shell in which `forecaster` is installed and nothing is set."""
    shutil.copytree(DOCS / "examples", folder, dirs_exist_ok=True)
    variables = {name: text for name, text in os.environ.items() if not name.startswith(("AIRFLOW", "FORECASTER_"))}
    return variables | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def words_and_figures(printed):
    figure = r"-?\d+\.\d+"
    return re.sub(f"{figure}|--+", "#", printed).split(), [float(text) for text in re.findall(figure, printed)]


@pytest.mark.slow
def test_the_commands_print_what_the_page_shows(tmp_path):
    variables = prepare(tmp_path)
    assert len(STEPS) >= 10
    for command, shown in STEPS:
        done = subprocess.run(command, shell=True, cwd=tmp_path, env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        words, figures = words_and_figures(done.stdout)
        shown_words, shown_figures = words_and_figures(shown)
        assert words == shown_words, command
        assert figures == pytest.approx(shown_figures, rel=0.05, abs=0.2), command


@pytest.mark.slow
def test_its_airflow_publishes_a_night(tmp_path):
    (command,) = re.findall(r"^forecaster up .*", TEXT, re.MULTILINE)
    port = free_port()
    with (output := tmp_path / "output").open("w") as stream:
        arguments = [*command.split(), "--port", str(port)]
        server = subprocess.Popen(arguments, cwd=tmp_path, env=prepare(tmp_path), stdout=stream, stderr=stream)
    try:
        Running(server, port, output).wait_for(lambda: "are published" in output.read_text())
    finally:
        server.terminate()
        server.wait(60)
    promoted = forecaster.query("SELECT DISTINCT series_id FROM why WHERE promo > 1 ORDER BY 1", tmp_path / "shop")
    assert promoted.series_id.tolist() == ["North|Coffee", "South|Coffee"]
