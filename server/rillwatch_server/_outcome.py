"""How long work on many files reports its progress and its end."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

Progress = Callable[[str, float], None]  # a step's name, and the share that is done
_Item = TypeVar("_Item")


@dataclass
class Outcome:
    """The counts include what was there already. `problems` name what was left out, and why."""

    records: int = 0
    files: int = 0
    problems: list[str] = field(default_factory=list)


def reporting(items: Sequence[_Item], step: str, progress: Progress | None) -> Iterator[_Item]:
    """The items, with a report at each hundredth of them."""
    for number, item in enumerate(items):
        if progress and number % (len(items) // 100 + 1) == 0:
            progress(step, number / len(items))
        yield item
