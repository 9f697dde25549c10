"""A warehouse's files under an s3:// prefix. Every call raises OSError when it fails."""

from forecaster.errors import WarehouseError
from forecaster.system.retries import s3_errors


class Bucket:
    def __init__(self, root: str) -> None:
        from fsspec import AbstractFileSystem, filesystem

        self.root = root
        try:
            # Files are small and the threads are ours. With more concurrency, each read first asks for the size.
            self.fs: AbstractFileSystem = filesystem("s3", use_listings_cache=False, max_concurrency=1)
        except ImportError as error:
            raise WarehouseError("An s3:// warehouse needs the s3 extra: install forecaster[s3].") from error

    def files(self, folder: str) -> list[str]:
        with s3_errors():
            keys = self.fs.find(f"{self.root}/{folder}")
        paths = (f"s3://{key}".removeprefix(f"{self.root}/") for key in keys)
        # Consoles leave an empty object for each folder that is made by hand.
        return [path for path in paths if path.startswith(f"{folder}/") and not path.endswith("/")]

    def exists(self, path: str) -> bool:
        try:
            with s3_errors():
                self.fs.info(f"{self.root}/{path}")
        except FileNotFoundError:
            return False
        return True

    def read(self, path: str) -> bytes:
        with s3_errors():
            return bytes(self.fs.cat_file(f"{self.root}/{path}"))

    def write(self, path: str, content: bytes, read_only: bool) -> None:
        with s3_errors():
            self.fs.pipe_file(f"{self.root}/{path}", content)

    def create(self, path: str, content: bytes) -> None:
        with s3_errors():
            self.fs.pipe_file(f"{self.root}/{path}", content, mode="create")

    def delete(self, path: str) -> None:
        with s3_errors():
            self.fs.rm_file(f"{self.root}/{path}")
