"""What a request may say about place and time."""

import json
import re
from dataclasses import replace
from datetime import datetime
from typing import Annotated, Any, Literal

from fastapi import Depends, Query
from pydantic import BeforeValidator

from rillwatch_server._campaigns.selection import Asked
from rillwatch_server._errors import RefusedError
from rillwatch_server._rigs.sites import current_site
from rillwatch_server._web.dependencies import Db, TheRig
from rillwatch_surface import Polygon, read_polygon
from rillwatch_surface.analysis import Filters, choose_ground

Blank = BeforeValidator(lambda value: None if value == "" else value)  # as a form sends an empty field
_SEMICOLON_ROW = re.compile(
    r"\s*[^\s;]+\s*;\s*[^\s;]+\s*"
)  # x;y, as a spreadsheet with decimal commas has it
Corners = Annotated[str, Query(max_length=20_000)]
Words = Annotated[tuple[str, ...], Query(max_length=40)]
Energy = Literal["rusle", "rusle2"]  # the formula for the energy of rain
Coordinate = Annotated[float | None, Query(ge=-1e8, le=1e8)]


def _typed_pair(text: str) -> list[float]:
    """A comma between digits is a decimal one if something else parts x from y."""
    words = re.sub(r"\s,|,\s|[;()]", " ", text.strip(", \t\r")).split()
    if len(words) == 1 and text.count(",") > 1 and "." not in text:
        raise RefusedError(
            f"in {text.strip()[:40]!r} decimal commas cannot be told from the comma between x and y. "
            "Put a space there"
        )
    return [float(word.replace(",", ".")) for word in (words[0].split(",") if len(words) == 1 else words)]


def typed_corners(text: str) -> Any:
    """JSON, or pairs of numbers with a line end or semicolon between them. Not yet checked as a shape."""
    try:
        if text.lstrip().startswith(("[", "{")):
            return json.loads(text, parse_int=float)
        lines = [line for line in text.splitlines() if line.strip()]
        is_table = all(_SEMICOLON_ROW.fullmatch(line) for line in lines) and (
            len(lines) > 2 or "," not in text
        )
        pairs = lines if is_table else re.split(r"[;\n]", text)
        return [_typed_pair(pair) for pair in pairs if pair.strip()]
    except RefusedError:
        raise
    except (ValueError, RecursionError):
        raise RefusedError("give each corner on a line of its own, as x and y in metres") from None


def typed_polygon(text: str) -> Polygon | None:
    # Always as JSON, since the reader would take other text for the name of a file.
    return read_polygon(json.dumps(typed_corners(text))) if text.strip() else None


def _polygon(rig: TheRig, session: Db, polygon: Corners = "", zone: str = "") -> Polygon | None:
    return choose_ground(current_site(session, rig) if zone else None, zone, typed_polygon(polygon))


ThePolygon = Annotated[Polygon | None, Depends(_polygon)]


def _asked(
    since: Annotated[datetime | None, Blank] = None,
    until: Annotated[datetime | None, Blank] = None,
    months: Words = (),
    daily: bool = False,
    without: Words = (),
    thin: bool = False,
    include_unusable: bool = False,
    zone: str = "",
) -> Asked:
    filters = Filters.typed(since=since, until=until, months=months, daily=daily, without=without)
    return Asked(filters, thin, include_unusable, zone)


TheAsked = Annotated[Asked, Depends(_asked)]


def _thinned(asked: TheAsked) -> Asked:
    """A page thins where the API would refuse, and says that it did."""
    return replace(asked, thin=True)


Thinned = Annotated[Asked, Depends(_thinned)]
