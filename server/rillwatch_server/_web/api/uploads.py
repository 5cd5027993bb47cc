"""The commands `rain`, `roughness` and `compare`, on files that are sent."""

from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Path, Response

import rillwatch_surface as surface
from rillwatch_server._web.analysis import files
from rillwatch_server._web.api.replies import FilesRead, Page
from rillwatch_server._web.api.tables import Tables, as_json
from rillwatch_server._web.dependencies import HEAVY_TURN, Db, Scratch, TheBackend
from rillwatch_server._web.downloads import download, gives
from rillwatch_server._web.uploads import plain_name

router = APIRouter()


class RainFile(Page, FilesRead):
    """A logger file's storms, and the spans in which it did not record."""

    events: list[surface.Storm]
    total_mm: float
    tips: int | None
    gaps: list[tuple[datetime, datetime]]
    provenance: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class FileRoughness(surface.Roughness):
    """The roughness of a DEM that was sent. Lengths are metres."""

    readings: list[surface.Reading]
    warnings: list[str]


class Compared(FilesRead):
    """`options` has the lengths that were used. `map` and `distances` are URLs that last six hours."""

    agreement: surface.Agreement
    unit: str
    options: surface.CompareOptions
    precisions_used: bool
    alignment: surface.Alignment | None
    map: str
    distances: str


@router.post("/rain", dependencies=[HEAVY_TURN], **gives(".csv", ".zip", json=RainFile))
def rain(sent: files.RainForm, scratch: Scratch, tables: Tables) -> Response:
    found = (uploaded := files.uploaded_rain(sent, scratch)).rain
    figures = {"total_mm": found.total_mm, "tips": found.tips, "gaps": found.gaps}
    return tables.answer(
        "events",
        surface.find_storms(found, energy=sent.energy),
        {"file": plain_name(sent.file)},
        None,
        **figures,
        **uploaded.said,
    )


@router.post("/roughness", dependencies=[HEAVY_TURN], response_model=FileRoughness)
def roughness(sent: files.RoughnessForm, scratch: Scratch) -> Response:
    return as_json(files.uploaded_roughness(sent, scratch))


@router.post("/compare", dependencies=[HEAVY_TURN], response_model=Compared)
def compare(sent: files.CompareForm, backend: TheBackend, session: Db, scratch: Scratch) -> Response:
    return as_json(files.compared(sent, backend, session, scratch))


@router.get("/comparisons/{key}/{file}", **gives(".png", ".zip"))
def comparison_file(
    key: Annotated[str, Path(pattern="^[0-9a-f]{32}$")],
    file: Literal["map.png", "distances.zip"],
    backend: TheBackend,
    scratch: Scratch,
) -> Response:
    try:
        return download(backend.store.local(f"comparisons/{key}/{file}", scratch))
    except FileNotFoundError:
        raise HTTPException(404, "That comparison is no longer kept. Make it again.") from None
