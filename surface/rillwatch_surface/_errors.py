"""The two ways in which work can be refused."""

from typing import Literal

Status = Literal["ok", "too few images", "snow", "dark", "no control", "failed"]


class InputError(ValueError):
    """A file cannot be used. The message names the file and the cause."""

    def __init__(self, file: object, cause: str) -> None:
        super().__init__(file, cause)
        self.file, self.cause = str(file), cause

    def __str__(self) -> str:
        return f"{self.file}: {self.cause}"


class UnmeasurableError(Exception):
    """An epoch cannot be measured. It becomes that epoch's status and reason."""

    def __init__(self, status: Status, reason: str) -> None:
        super().__init__(reason)
        self.status, self.reason = status, reason
