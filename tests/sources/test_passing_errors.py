"""A disk or a bucket that fails is no fault of the source, and never makes it look smaller."""

import glob
import math

import pytest
import s3fs

from forecaster.errors import SourceUnreachableError
from forecaster.sources.files.locate import locate
from tests.faults import Fault, failing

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
