"""The one way in which the server refuses a request from a person."""


class RefusedError(ValueError):
    """Something that was asked for cannot be done. The message says why, and is fit to show."""
