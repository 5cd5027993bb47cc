"""The two ways in which work can be refused."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import PurePath
from typing import Literal

Status = Literal["ok", "too few images", "snow", "dark", "no control", "failed"]


@dataclass(frozen=True)
class Parameter:
    """An option that a message names, such as `date_order`. As text it is the command line's flag."""

    name: str

    def __str__(self) -> str:
        return f"--{self.name.replace('_', '-')}"


Part = str | Parameter | PurePath


def form_word(part: object) -> str:
    """A part of a message as a form's user knows it: an option by its field, a file without its folder."""
    if isinstance(part, Parameter):
        return f"“{part.name}”"
    return part.name if isinstance(part, PurePath) else str(part)


class InputError(ValueError):
    """A file or an option cannot be used. The message names it and the cause.

    `file` is a path, a `Parameter`, or empty if the cause says it all. The cause comes in parts, so that
    each caller can word the options and files in it for its own users:

    >>> error = InputError("gauge.csv", "the rain has no unit. Give ", Parameter("unit"))
    >>> error.parameter, str(error), str(error.worded())
    ('unit', 'gauge.csv: the rain has no unit. Give --unit', 'gauge.csv: the rain has no unit. Give “unit”')
    """

    def __init__(self, file: object, cause: Part, *more: Part) -> None:
        super().__init__(file, cause, *more)
        self.parts = (cause, *more)
        self.file, self.cause = str(file), "".join(map(str, self.parts))

    @property
    def parameter(self) -> str | None:
        """The option that is wrong, or else the first that would put the file right."""
        return next((part.name for part in self.args if isinstance(part, Parameter)), None)

    def worded(self, word: Callable[[object], str] = form_word) -> "InputError":
        """The same refusal with `word` applied to its file and to each part of its cause."""
        return InputError(word(self.args[0]), "".join(map(word, self.parts)))

    def __str__(self) -> str:
        return f"{self.file}: {self.cause}" if self.file else self.cause


class NoSurveyError(InputError):
    """The site has no control yet."""


class UnmeasurableError(Exception):
    """An epoch cannot be measured. It becomes that epoch's status and reason."""

    def __init__(self, status: Status, reason: str) -> None:
        super().__init__(reason)
        self.status, self.reason = status, reason
