import csv
import io
import json
import subprocess
import sys

import openpyxl
import pandas as pd
import pytest

from forecaster.cli.commands import main
from forecaster.config import load_settings
from forecaster.errors import SettingsError
from tests.shop import night, shop, table

NAMES = ["=1+1", "[bold]x[/red]", "O'Brien; DROP TABLE sales", "\x1b[2Jwipe", "../up", "@sum", "0042"]


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gc.set_threshold", lambda _: None)

    def call(*arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["forecaster", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capsys.readouterr()
        assert ended.value.code == code, err
        assert "Traceback" not in err and "FORECASTER_DEBUG" not in err
        return out if code == 0 else err

    return call


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    night(table(**{name: [4] * 30 for name in NAMES}), folder := tmp_path_factory.mktemp("odd"), horizon=1)
    return folder


@pytest.mark.slow
def test_the_demo_says_what_it_is_and_what_to_try(cli, monkeypatch):
    monkeypatch.setenv("FORECASTER_MODELS", "smooth_medium, arima_011")
    monkeypatch.setenv("FORECASTER_WARM_UP_DAYS", "7")
    out = cli("demo")
    assert "made up" in out and "Harbour/Croissant" in out and "Try next" in out
    assert json.loads(
        cli("query", "SELECT count(*) AS n FROM runs", "--warehouse", "demo-warehouse", "--format", "json")
    ) == [{"n": 3}]
    for name in ("override_accuracy", "overrides", "launches", "forecast_changes", "group_accuracy"):
        assert json.loads(cli("query", name, "--warehouse", "demo-warehouse", "--format", "json")), name


def test_the_demo_keeps_out_of_a_real_warehouse(cli, odd):
    assert "real forecasts" in cli("demo", "--warehouse", odd, code=1)


def test_the_commands_run_on_a_csv_with_a_config_file(cli, tmp_path):
    shop(3, 330).rename(columns={"sales": "Menge"}).to_csv("s.csv", index=False)
    (tmp_path / "f.toml").write_text(
        'source = "s.csv"\nwarehouse = "w"\nsales_column = "Menge"\nhorizon = 7\nwarm_up_days = 7\nmodels = ["mine"]\n'
        '[model_options.mine]\nkind = "arima"\norder = [2, 0, 1]\n'
    )
    config = ("--config", "f.toml")
    assert "3" in cli("check", *config) and not (tmp_path / "w").exists()
    assert "Published 3 series as of 2023-10-01" in cli("run", "--as-of", "2023-10-01", "--shards", 2, *config)
    assert "ar2" in cli("query", "SELECT parameters FROM models", *config)
    assert "θ = 0.5" in cli("tune", "--theta", 0.5, *config)
    assert "pinned" in cli("tune", *config)
    assert "passed their checksums" in cli("doctor", *config)
    assert "seasonal naive" in cli("backtest", "--windows", 1, "--step", 7, "--out", "b.parquet", *config)
    assert list(pd.read_parquet("b.parquet").columns) == cli(
        "query", "forecast_history", "--format", "csv", *config
    ).split()[0].split(",")
    assert "smooth_medium" in cli("compare", "--candidate", "smooth_medium", "--days", 84, *config)
    assert "MLpol" in cli("experiment", "--days", 40, *config) and (tmp_path / "experiment.html").exists()


def test_names_stay_text_in_every_output(cli, odd):
    query = ("query", "SELECT series_id FROM forecasts", "--warehouse", odd)
    assert sorted(row["series_id"] for row in json.loads(cli(*query, "--format", "json"))) == sorted(NAMES)
    assert sorted(row[0] for row in list(csv.reader(io.StringIO(cli(*query, "--format", "csv"))))[1:]) == sorted(NAMES)
    shown = cli(*query)
    assert "[bold]x[/red]" in shown and "\x1b" not in shown


def test_exports_hold_no_formula(cli, odd):
    for suffix in ("csv", "xlsx", "parquet"):
        cli("export", "--out", f"f.{suffix}", "--warehouse", odd)
    cells = [row[0] for row in openpyxl.load_workbook("f.xlsx").active.iter_rows()]
    assert {cell.data_type for cell in cells} == {"s"} and {"=1+1", "0042"} <= {cell.value for cell in cells}
    assert {"'=1+1", "'@sum", "0042"} <= set(pd.read_csv("f.csv").series_id)
    assert set(pd.read_parquet("f.parquet").series_id) == set(NAMES)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run"], "no source"),
        (["run", "absent.csv"], "absent.csv"),
        (["run", "s.csv", "--as-of", "31/12/2023"], "YYYY-MM-DD"),
        (["run", "s.csv", "--as-of", "1999-01-01"], "the sales run from"),
        (["run", "s.csv", "--horizon", 0], "horizon"),
        (["run", "s.csv", "--models", "prophet"], 'no model "prophet"'),
        (["run", "s.csv", "--warehouse", "s.csv"], "is a file"),
        (["run", "s.csv", "--config", "s.csv"], "not TOML"),
        (["query", "FROM forecasts"], "no warehouse"),
        (["report"], "no warehouse"),
    ],
)
def test_an_error_is_one_message_that_names_the_cause(cli, tmp_path, arguments, cause):
    table(a=[1, 2, 3]).to_csv("s.csv", index=False)
    assert cause in cli(*arguments, code=1)
    assert [path.name for path in tmp_path.iterdir()] == ["s.csv"]


def test_bad_sql_gets_duckdbs_message(cli, odd):
    assert "forcast" in cli("query", "SELECT forcast FROM forecasts", "--warehouse", odd, code=1)


def test_flags_beat_variables_which_beat_the_file(tmp_path, monkeypatch):
    (path := tmp_path / "f.toml").write_text("horizon = 5\nshards = 5\nlambda = 5")
    monkeypatch.setenv("FORECASTER_SHARDS", "6")
    monkeypatch.setenv("FORECASTER_HORIZON", "6")
    settings = load_settings(path, horizon=7)
    assert (settings.lambda_, settings.shards, settings.horizon) == (5, 6, 7)
    path.write_text("horizn = 5")
    with pytest.raises(SettingsError, match="Did you mean 'horizon'"):
        load_settings(path)


def test_a_terminal_without_unicode_gets_escapes():
    command, variables = [sys.executable, "-m", "forecaster", "tune", "--help"], {"PYTHONIOENCODING": "latin-1"}
    assert b"\\u03b8 is how long" in subprocess.run(command, env=variables, capture_output=True, check=True).stdout


def test_help_imports_nothing_heavy():
    script = "import sys, forecaster.cli; print({'numpy', 'duckdb', 'pandas', 'numba', 'airflow'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"


def test_what_if_prints_sums_and_writes_days(cli, odd, tmp_path):
    pd.DataFrame({"series_id": NAMES[:2], "date": "2023-02-01", "open": 0}).to_csv("plan.csv", index=False)
    lines = cli("what-if", "plan.csv", "--warehouse", odd).splitlines()
    assert [line.split() for line in lines[3:]] == [
        ["(together)", "8.00", "0.00"],
        *([n, "4.00", "0.00"] for n in NAMES[:2]),
    ]
    cli("what-if", "plan.csv", "--warehouse", odd, "--out", "days.csv")
    assert pd.read_csv("days.csv")[["series_id", "baseline", "p99"]].values.tolist()[0] == ["'=1+1", 4, 0]


def test_check_tries_the_planners_tables(cli, tmp_path):
    table(tea=[4] * 30).to_csv("sales.csv", index=False)
    (tmp_path / "o.csv").write_text("series_id,date,factor\nchai,2023-02-03,2\nte,2023-02-03,2\n")
    (tmp_path / "l.csv").write_text("series_id,like,date\nchai,tea,2023-02-02\n")
    out = cli("check", "sales.csv", "--overrides", "o.csv", "--launches", "l.csv")
    assert "1 in force, 1 unmatched" in out and "1 upcoming" in out and '"te"' in out
