"""Errors that users can act on. The command line prints them without a traceback."""


class ForecasterError(Exception):
    """Says what was found, where, and what to do. It quotes an address only as `text.passwords.masked` gives it."""


class SettingsError(ForecasterError):
    """A setting, flag or argument cannot be used."""


class SourceError(ForecasterError):
    """The sales cannot be read, or not without guessing."""


class SourceUnreachableError(SourceError):
    """A call to the source's disk, bucket or database failed in a way that may pass."""


class WarehouseError(ForecasterError):
    """The warehouse is missing, busy, damaged, or from a newer release."""


class StorageError(WarehouseError):
    """A call to the warehouse's disk or bucket failed. That may pass, and says nothing about the files."""


class CommitInDoubtError(StorageError):
    """A commit got no clear answer. It may have taken effect, or may still."""


class ConflictError(WarehouseError):
    """Another writer changed what this run was building on."""


class NewerFormatError(WarehouseError):
    """The warehouse holds something that this release does not know."""


class BlockedError(ForecasterError):
    """A check stopped a run from publishing."""


class DamagedFileError(WarehouseError):
    """A file that the manifest lists is missing, or fails its checksum."""


class DeliveryError(ForecasterError):
    """The tables are published, and did not reach a destination."""


class QueryError(ForecasterError):
    """A user's SQL failed."""
