import json
import traceback

import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import forecaster
from forecaster.cli.commands import app
from forecaster.config import load_settings
from forecaster.connections.databases import Database
from forecaster.errors import ForecasterError
from tests.airflow.conftest import free_port
from tests.databases.test_reading import SMALL
from tests.shop import day, shop, table

SECRET = "hunter2"


def everything_in(folder):
    """The bytes of every file, and the text in the compressed tables."""
    files = b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())
    return files.decode("latin-1") + "".join(
        forecaster.query(name, folder).to_csv() for name in ("runs", "data_issues")
    )


@pytest.fixture(scope="module")
def w(tmp_path_factory):
    forecaster.run(table(a=[4] * 30), folder := tmp_path_factory.mktemp("passwords"), **SMALL)
    return folder


PIECES = ("Zq7", "Xk9", "Wv3")
FORMS = (
    "postgresql://shop:{password}@127.0.0.1:{port}/shop",
    "postgresql://shop@127.0.0.1:{port}/shop?password={password}",
    "postgresql://127.0.0.1:{port}/shop?user=shop&password={password}&sslmode=disable",
    "host=127.0.0.1 password={password}",
    "jdbc:sqlserver://127.0.0.1;password={password}",
)
BETWEEN = st.text(" @:/?#&=;%'\"\\[]+\tä\n", max_size=2)


@settings(max_examples=25)
@given(st.sampled_from(FORMS), BETWEEN, BETWEEN)
@example(FORMS[0], " ", "'")
@example(FORMS[1], '"', "@")
@example(FORMS[2], "&", "=")
def test_no_piece_of_any_password_is_shown_wherever_the_address_is_put(w, form, one, other):
    address = form.format(password=one.join(PIECES[:2]) + other + PIECES[2], port=free_port())
    (config := w.parent / "deliver.toml").write_text(f"deliver = [{json.dumps(address)}]")
    said = ""
    for words in (
        ["check", address],
        ["check", "sales.csv", address],
        ["check", "sales.csv", *address.split()],
        ["check", "--config", address],
        ["run", "--horizon", address],
        ["run", "--as-of", address],
        ["query", "runs", "--warehouse", address],
        ["export", "--warehouse", str(w), "--out", address],
        ["deliver", "--warehouse", str(w), "--config", str(config)],
        [address],
    ):
        result = CliRunner().invoke(app, words)
        assert isinstance(result.exception, ForecasterError | SystemExit), words
        said += result.output + str(result.exception)
    said += max(w.glob("manifests/*.json")).read_text() + forecaster.query("runs", w).to_csv()
    assert [piece for piece in PIECES if piece in said] == []


@pytest.mark.parametrize("form", FORMS[:3])
def test_a_password_reaches_the_driver_as_it_was_typed(form):
    password = "Zq7 'Xk9" if form is FORMS[0] else "Zq7@Xk9"
    url = Database.at(form.format(password=password, port=5432)).url
    assert (url.host, url.port, url.password or url.query["password"]) == ("127.0.0.1", 5432, password)


@pytest.mark.slow
@pytest.mark.parametrize(
    "address",
    [
        "postgresql://shop:{}@127.0.0.1:{}/shop",
        "postgresql://shop:a@{}@127.0.0.1:{}/shop",
        "postgresql://shop@127.0.0.1:{1}/shop?password={0}",
        "postgresql://shop:{}",
        "nosuchkind://shop:{}@127.0.0.1:{}/shop",
        "jdbc:postgresql://127.0.0.1:{1}/shop?user=shop&password={0}",
    ],
)
def test_no_error_or_record_holds_the_password(w, address, caplog):
    address = address.format(SECRET, free_port())
    sales = table(a=[4] * 30)
    for call in (
        lambda: forecaster.run(address, w, **SMALL),
        lambda: forecaster.run(sales, w, deliver=[{"to": address}], **SMALL),
        lambda: forecaster.run(sales, w, deliver=[{"to": address, "views": ["forecast"]}], **SMALL),
    ):
        with caplog.at_level("DEBUG", "forecaster"), pytest.raises(ForecasterError) as caught:
            call()
        assert SECRET not in "".join(traceback.format_exception(caught.value)) + caplog.text
    assert SECRET not in everything_in(w) + repr(load_settings(source=address, plan=address, deliver=[address]))


@pytest.mark.slow
def test_nor_does_a_warehouse_whose_tables_all_come_from_a_server(pg, tmp_path):
    pg.put("sales", sales := shop(12, 400))
    pg.put("plan", pd.DataFrame({"date": [day(401)], "promo": 1}))
    pg.put("events", sales.sample(frac=0.1, random_state=0)[["series_id", "date"]])
    result = forecaster.run(pg.url, tmp_path, plan=pg.url, events=pg.url, deliver=[pg.url], **SMALL)
    assert "Delivered" in str(result) and len(forecaster.query("event_risk", tmp_path)) == 12
    assert "s3cr3t" not in str(result) + everything_in(tmp_path)


@pytest.mark.slow
def test_a_bucket_through_an_airflow_connection(bucket, tmp_path, monkeypatch):
    import os

    import s3fs
    from deltalake import write_deltalake

    pytest.importorskip("airflow")
    files = s3fs.S3FileSystem()
    files.pipe(f"{bucket}/in/sales.parquet", table(a=[4] * 30).to_parquet())
    write_deltalake(
        f"{bucket}/plan", pd.DataFrame({"date": [day(31)], "open": 0}), storage_options={"allow_http": "true"}
    )
    extra = {"endpoint_url": os.environ["AWS_ENDPOINT_URL"], "region_name": "us-east-1"}
    connection = {"conn_type": "aws", "login": "key", "password": SECRET, "extra": extra}
    monkeypatch.setenv("AIRFLOW_CONN_LAKE", json.dumps(connection))
    monkeypatch.setenv("AIRFLOW_HOME", str(tmp_path / "airflow"))
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    lake = bucket.replace("s3://", "airflow://lake/")
    deliver = [{"to": f"{lake}/out", "views": ["forecasts", "forecast_history"]}]
    for _ in range(2):
        forecaster.run(f"{lake}/in", tmp_path / "w", plan=f"{lake}/plan", deliver=deliver, **SMALL)
    files.invalidate_cache()
    assert pd.read_parquet(files.open(f"{bucket}/out/forecasts.parquet")).forecast.round().tolist()[:3] == [4, 0, 4]
    assert len(files.ls(f"{bucket}/out/forecast_history")) == 1
    assert SECRET not in everything_in(tmp_path / "w")
    with pytest.raises(ForecasterError, match='no connection "absent"'):
        forecaster.run("airflow://absent", tmp_path / "w")
