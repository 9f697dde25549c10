"""Errors that users can act on. The command line prints them without a traceback."""


class ForecasterError(Exception):
    """Says what was found, where, and what to do."""


class SettingsError(ForecasterError):
    """A setting, flag or argument cannot be used."""


class SourceError(ForecasterError):
    """The sales cannot be read, or not without guessing."""


class WarehouseError(ForecasterError):
    """The warehouse is missing, busy, damaged, or from a newer release."""


class BlockedError(ForecasterError):
    """A check stopped a run from publishing."""


class DamagedFileError(WarehouseError):
    """A file that the manifest lists is missing, or fails its checksum."""


class QueryError(ForecasterError):
    """A user's SQL failed."""
