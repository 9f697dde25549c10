"""s3fs, made to work under a policy that is limited to a prefix. Importing this needs the extra `s3`."""

from typing import Any

import s3fs


class S3FileSystem(s3fs.S3FileSystem):
    async def _call_s3(self, method: str, *more: Any, **request: Any) -> Any:
        """S3 tells only those who may list the whole bucket that a key is missing. Others get a 403, and must list."""
        try:
            return await super()._call_s3(method, *more, **request)
        except PermissionError:
            if method not in ("head_object", "get_object"):
                raise
            key = request["Key"]
            try:
                listing = await super()._call_s3("list_objects_v2", Bucket=request["Bucket"], Prefix=key, MaxKeys=1)
            except PermissionError:  # the prefix itself, which may only be listed with its slash
                await super()._call_s3("list_objects_v2", Bucket=request["Bucket"], Prefix=f"{key}/", MaxKeys=1)
                listing = {}
            if any(found["Key"] == key for found in listing.get("Contents", [])):
                raise
            raise FileNotFoundError(key) from None
