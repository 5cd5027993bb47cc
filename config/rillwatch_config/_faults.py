"""What pydantic objects to, as fields."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Fault:
    """`place` leads to the value by keys and list indices. `is_ours` if a validator of ours worded it."""

    place: tuple[str | int, ...]
    cause: str
    value: object
    is_missing: bool
    is_ours: bool

    @property
    def key(self) -> str:
        """Such as `cameras.2.name`, counting from 1."""
        return ".".join(str(part + 1) if isinstance(part, int) else part for part in self.place)


def first_fault(errors: Sequence[Mapping[str, Any]]) -> Fault:
    """Of a validation error's `errors()`."""
    first = errors[0]
    raised = first.get("ctx", {}).get("error") if first["type"] == "value_error" else None
    cause = str(raised or first["msg"])
    return Fault(tuple(first["loc"]), cause, first.get("input"), first["type"] == "missing", bool(raised))
