"""Make storage calls fail, below the package: the system's calls for a folder, and botocore's requests for S3."""

import errno
import io
import os
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from unittest.mock import patch

from aiobotocore.client import AioBaseClient
from botocore.exceptions import ClientError

CHANGING = ("link", "replace", "unlink", "mkdir", "rmdir", "chmod", "write", "PutObject", "DeleteObject")


@dataclass
class Fault:
    """Fails `times` calls from the nth on, of those that `only` lets through. With no `nth`, it only counts them."""

    nth: int | None = None
    times: float = 1
    after_effect: bool = False
    only: object = None  # a function of the call's name and path
    code: int = errno.ESTALE
    status: tuple[int, str] = (500, "Unavailable")
    calls: list[tuple[str, str]] = field(default_factory=list)

    def strikes(self, name, path):
        if self.only and not self.only(name, str(path)):
            return False
        self.calls.append((name, str(path)))
        return self.nth is not None and self.nth < len(self.calls) <= self.nth + self.times

    @property
    def struck(self):
        return self.nth is not None and len(self.calls) > self.nth

    def call(self, name, path, effect):
        if not self.strikes(name, path):
            return effect()
        if self.after_effect:
            effect()
        raise OSError(self.code, os.strerror(self.code), str(path))


class Stream:
    def __init__(self, stream, path, fault):
        self.stream, self.path, self.fault = stream, path, fault

    def read(self, *size):
        return self.fault.call("read", self.path, lambda: self.stream.read(*size))

    def write(self, content):
        return self.fault.call("write", self.path, lambda: self.stream.write(content))

    def __getattr__(self, name):
        return getattr(self.stream, name)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stream.close()


@contextmanager
def failing(root, fault):
    """The calls that touch `root`, a folder or an s3:// address."""
    with (_in_bucket if str(root).startswith("s3://") else _in_folder)(str(root), fault):
        yield fault


@contextmanager
def _in_folder(root, fault):
    def wrapped(name, real):
        def call(path, *arguments, **options):
            if name != "fsync" and not str(path).startswith(root):
                return real(path, *arguments, **options)
            result = fault.call(name, path, lambda: real(path, *arguments, **options))
            return Stream(result, path, fault) if name == "open" else result

        return call

    with ExitStack() as stack:
        for name in ("scandir", "listdir", "stat", "link", "replace", "unlink", "mkdir", "rmdir", "chmod", "fsync"):
            stack.enter_context(patch.object(os, name, wrapped(name, getattr(os, name))))
        stack.enter_context(patch.object(io, "open", wrapped("open", io.open)))
        yield


@contextmanager
def _in_bucket(_, fault):
    real = AioBaseClient._make_api_call

    async def call(client, name, parameters):
        if not fault.strikes(name, parameters.get("Key") or parameters.get("Prefix")):
            return await real(client, name, parameters)
        if fault.after_effect:
            await real(client, name, parameters)
        status, code = fault.status
        response = {"Error": {"Code": code, "Message": code}, "ResponseMetadata": {"HTTPStatusCode": status}}
        raise ClientError(response, name)

    with patch.object(AioBaseClient, "_make_api_call", call):
        yield
