import io

import pandas
import pytest
import s3fs

from forecaster.errors import SourceError


@pytest.mark.slow
def test_parquet_and_text_in_a_bucket(read, bucket, clean, text):
    files = s3fs.S3FileSystem()
    for key in ("0042", "tea"):
        content = io.BytesIO()
        pandas.DataFrame([row[1:] for row in clean if row[0] == key], columns=["date", "sales"]).to_parquet(content)
        files.pipe(f"{bucket}/lake/sku={key}/part [0].parquet", content.getvalue())
    files.pipe(f"{bucket}/export/sales.csv", text.encode())
    files.pipe(f"{bucket}/bare/2024/part-0", text.encode())
    for folder in ("bare/", "bare/2024/", "bare/2025/"):
        files.call_s3("put_object", Bucket=bucket.removeprefix("s3://"), Key=folder)
    files.pipe(f"{bucket}/ice/data/part.csv", text.encode())
    files.pipe(f"{bucket}/ice/metadata/v1.metadata.json", b"{}")
    with pytest.raises(SourceError, match="Iceberg"):
        read(f"{bucket}/ice/data")
    for source in ("bare", "bare/", "lake", "lake/*/*.parquet", "export/", "export/sales.csv"):
        assert read(f"{bucket}/{source}").rows == clean
    for source in (f"{bucket}/absent.parquet", "s3://absent/sales"):
        with pytest.raises(SourceError, match="absent"):
            read(source)
