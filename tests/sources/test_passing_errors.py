"""A disk or a bucket that fails is no fault of the source, and never makes it look smaller."""

import glob
import math

import pytest
import s3fs
from aiobotocore.client import AioBaseClient
from botocore.exceptions import ClientError

import forecaster
from forecaster.errors import SourceUnreachableError
from forecaster.sources.files.locate import locate
from forecaster.warehouse.storage.places import Bucket
from tests.faults import Fault, failing
from tests.shop import table

DAYS = {f"2024/{month}/sales.csv": f"date,sales\n2024-{month}-01,3\n2024-{month}-02,4\n" for month in ("01", "02")}


@pytest.mark.parametrize("source", ["", "*/*/*.csv", "**/*.csv"])
@pytest.mark.parametrize("call", ["listdir", "stat", "open"])
def test_a_folder_that_cannot_be_read_is_not_passed_over(read, write, tmp_path, source, call):
    for name, text in DAYS.items():
        write(text, name)
    assert read(tmp_path / source).totals == {"all": 14}
    calls = ("listdir", "scandir") if call == "listdir" else (call,)
    fault = Fault(0, math.inf, only=lambda name, path: name in calls and "2024/02" in path)
    with failing(tmp_path, fault), pytest.raises(SourceUnreachableError, match="Stale file handle"):
        read(tmp_path / source)


@pytest.mark.parametrize("pattern", ["**", "*.csv", "**/*.csv", "a/**", "*/b?/[xy].csv", "a/**/x.csv"])
def test_a_pattern_finds_what_glob_finds(write, tmp_path, database, pattern):
    for name in ("x.csv", "a/x.csv", "a/b1/x.csv", "a/b1/z.csv", "a/b2/c/x.csv", "a/.hidden/x.csv", "d/b3/y.csv"):
        write("", name)
    expected = {path for path in glob.glob(f"{tmp_path}/{pattern}", recursive=True) if path.endswith(".csv")}  # noqa: PTH207
    assert {file.path for file in locate(database, f"{tmp_path}/{pattern}")} == expected


@pytest.mark.parametrize("call", ["ListObjectsV2", "GetObject"])
def test_a_bucket_that_fails_may_pass(read, bucket, call):
    for name, text in DAYS.items():
        s3fs.S3FileSystem().pipe(f"{bucket}/sales/{name}", text.encode())
    fault = Fault(0, math.inf, only=lambda name, _: name == call)
    with failing(bucket, fault), pytest.raises(SourceUnreachableError, match="may pass"):
        read(f"{bucket}/sales")
    with failing(bucket, Fault(0, 1, only=lambda name, _: name == "ListObjectsV2")):
        assert read(f"{bucket}/sales").totals == {"all": 14}


@pytest.fixture
def prefix_only(monkeypatch):
    """As S3 answers where a policy allows listing only below `shop/`."""
    usual = AioBaseClient._make_api_call

    async def call(client, operation, request):
        denied = ClientError({"Error": {"Code": "403", "Message": "Forbidden"}}, operation)
        if operation == "HeadBucket" or not request.get("Prefix", "shop/").startswith("shop/"):
            raise denied
        if "secret" in request.get("Key", "") and operation != "PutObject":
            raise denied
        try:
            return await usual(client, operation, request)
        except ClientError as error:
            raise denied if error.response["Error"]["Code"] in ("404", "NoSuchKey") else error from None

    monkeypatch.setattr(AioBaseClient, "_make_api_call", call)


@pytest.mark.scenario
def test_a_policy_that_is_limited_to_a_prefix_is_enough(bucket, prefix_only):
    files = s3fs.S3FileSystem()
    files.pipe_file(f"{bucket}/shop/in/sales.parquet", table(a=[4] * 30).to_parquet())
    assert forecaster.forecast(f"{bucket}/shop", models=["recent_mean"]).forecast.round().eq(4).all()
    options = {"models": ["smooth_medium"], "model_options": {}, "deliver": [f"{bucket}/shop/out"]}
    kinds = [forecaster.run(f"{bucket}/shop/in", f"{bucket}/shop/w", **options).kind for _ in range(2)]
    assert kinds[0] != kinds[1] == "unchanged"
    assert files.cat_file(f"{bucket}/shop/out/forecasts.parquet").startswith(b"PAR1")
    files.pipe_file(f"{bucket}/shop/w/secret", b"")
    with pytest.raises(PermissionError):
        Bucket(f"{bucket}/shop/w").exists("secret")


@pytest.mark.parametrize("failures", [1, 3])
def test_a_delta_table_is_tried_again(read, tmp_path, monkeypatch, failures):
    deltalake = pytest.importorskip("deltalake")
    deltalake.write_deltalake(tmp_path / "t", table(a=[4] * 30))
    usual = deltalake.DeltaTable
    waiting = [OSError("Generic S3 error\n  ↳ Server returned non-2xx status code: 503 Service Unavailable")] * failures

    def opened(*args, **options):
        if waiting:
            raise waiting.pop()
        return usual(*args, **options)

    monkeypatch.setattr(deltalake, "DeltaTable", opened)
    if failures > 1:
        with pytest.raises(SourceUnreachableError, match="503"):
            read(tmp_path / "t")
    assert read(tmp_path / "t").totals == {"a": 120}
