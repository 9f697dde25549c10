import io

import pandas
import pytest

from forecaster.errors import SourceError


@pytest.fixture
def bucket(monkeypatch):
    s3fs = pytest.importorskip("s3fs")
    server = pytest.importorskip("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.get_host_and_port()[1]}")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "test")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "test")
    s3fs.S3FileSystem.clear_instance_cache()
    filesystem = s3fs.S3FileSystem(skip_instance_cache=True)
    filesystem.mkdir("shop")
    yield filesystem
    s3fs.S3FileSystem.clear_instance_cache()
    server.stop()


@pytest.mark.slow
def test_parquet_and_text_in_a_bucket(read, bucket, clean, text):
    for key in ("0042", "tea"):
        content = io.BytesIO()
        pandas.DataFrame([row[1:] for row in clean if row[0] == key], columns=["date", "sales"]).to_parquet(content)
        bucket.pipe(f"shop/lake/sku={key}/part [0].parquet", content.getvalue())
    bucket.pipe("shop/export/sales.csv", text.encode())
    for source in ("lake", "lake/*/*.parquet", "export/", "export/sales.csv"):
        assert read(f"s3://shop/{source}").rows == clean
    for source in ("s3://shop/absent.parquet", "s3://absent/sales"):
        with pytest.raises(SourceError, match="absent"):
            read(source)
