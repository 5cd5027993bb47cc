"""The error that ends a station command."""


class StationError(Exception):
    """Something that a person must put right. The message names the file and the cause."""
