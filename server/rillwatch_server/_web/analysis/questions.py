"""What a request may say about place and time, and the library's objections to it."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

from fastapi import Depends, Query
from pydantic import BeforeValidator

from rillwatch_server._errors import RefusedError
from rillwatch_server._web.uploads import by_own_names
from rillwatch_surface import InputError, Polygon, read_polygon

Blank = BeforeValidator(lambda value: None if value == "" else value)  # as a form sends an empty field
Corners = Annotated[str, Query(max_length=20_000)]
Coordinate = Annotated[float | None, Query(ge=-1e8, le=1e8)]


def typed_corners(text: str) -> Any:
    """JSON, or pairs of numbers with a line end or semicolon between them. Not yet checked as a shape."""
    try:
        if text.lstrip().startswith(("[", "{")):
            return json.loads(text, parse_int=float)
        pairs = (line.replace(",", " ").split() for line in re.split(r"[;\n]", text))
        return [[float(word) for word in pair] for pair in pairs if pair]
    except (ValueError, RecursionError):
        raise RefusedError("give each corner on a line of its own, as x and y in metres") from None


def typed_polygon(text: str) -> Polygon | None:
    # Always as JSON, since the reader would take other text for the name of a file.
    return read_polygon(json.dumps(typed_corners(text))) if text.strip() else None


def _polygon(polygon: Corners = "") -> Polygon | None:
    return typed_polygon(polygon)


ThePolygon = Annotated[Polygon | None, Depends(_polygon)]


@dataclass(frozen=True)
class Period:
    """Times without a zone are the site's. With `thin`, too many epochs are thinned instead of refused."""

    since: Annotated[datetime | None, Blank] = None
    until: Annotated[datetime | None, Blank] = None
    thin: bool = False


ThePeriod = Annotated[Period, Depends(Period)]


@contextmanager
def objections(scratch: Path) -> Iterator[None]:
    """The library's refusals, with the names of fields where they name the command's flags."""

    def reworded(text: str) -> str:
        return re.sub(r"(?<!\S)--([a-z-]+)", lambda flag: f"“{flag[1].replace('-', '_')}”", text)

    try:
        with by_own_names(scratch):
            yield
    except InputError as error:
        raise InputError(error.file, reworded(error.cause)) from None
    except ValueError as error:
        raise RefusedError(reworded(str(error))) from None
