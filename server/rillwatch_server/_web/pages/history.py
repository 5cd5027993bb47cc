"""A rig's history as a time line, and the forms that add, correct and remove its entries."""

from datetime import UTC, datetime
from typing import Annotated, Any

from fastapi import APIRouter, Form, Query, Request, Response
from pydantic import AwareDatetime
from sqlalchemy.orm import Session

from rillwatch_server._database import Rig
from rillwatch_server._rigs.history import Entry, Kind, entries_of
from rillwatch_server._rigs.noticed import Noticed, noticed_at
from rillwatch_server._rigs.sites import whole_site
from rillwatch_server._web import history_words as words
from rillwatch_server._web.dependencies import Db, TheRig
from rillwatch_server._web.history_files import EnteredFiles, typed_time
from rillwatch_server._web.pages.forms import Preview, Text, Typed
from rillwatch_server._web.pages.saving import concluded
from rillwatch_server._web.rendering import page
from rillwatch_server._web.site_edits import Correction, NewEntry, TheEditor, entry_named

router = APIRouter(prefix="/rigs/{name}/history")

_A_PAGE = 100
_FIRST = datetime.min.replace(tzinfo=UTC)
_SUBJECTS = {
    "site": ("Survey, lenses, settings", ("survey", "lens", "removal", "setting")),
    "periods": ("Periods", ("tillage", "reference")),
    "days": ("Days left out", ("exclude", "include")),
}


@router.get("")
def time_line(
    request: Request,
    rig: TheRig,
    session: Db,
    only: str = "",
    start: Annotated[int, Query(ge=0, le=10**9)] = 0,
) -> Response:
    entries = entries_of(whole_site(session, rig))
    rows: list[Entry | Noticed] = (
        [entry for entry in entries if entry.kind in _SUBJECTS[only][1]]
        if only in _SUBJECTS
        else [*noticed_at(session, rig), *entries]
    )
    rows.sort(key=lambda row: row.time or _FIRST, reverse=True)
    return page(
        request,
        "history.html",
        rig=rig,
        rows=rows[start : start + _A_PAGE],
        following=start + _A_PAGE if len(rows) > start + _A_PAGE else None,
        only=only if only in _SUBJECTS else "",
        subjects={"": "All"} | {key: label for key, (label, _) in _SUBJECTS.items()},
        words=words,
    )


@router.get("/new")
def new_entry_page(
    request: Request,
    rig: TheRig,
    session: Db,
    kind: Kind,
    time: Annotated[
        AwareDatetime | None, Query(gt=datetime(1970, 1, 1, tzinfo=UTC), lt=datetime(2999, 1, 1, tzinfo=UTC))
    ] = None,
    subject: str = "",
) -> Response:
    return _entry_page(request, session, rig, Entry(kind=kind, time=time, name=subject), is_new=True)


@router.get("/{entry_id}")
def entry_page(request: Request, rig: TheRig, session: Db, entry_id: str) -> Response:
    return _entry_page(request, session, rig, entry_named(session, rig, entry_id), is_new=False)


def _entry_page(request: Request, session: Session, rig: Rig, entry: Entry, *, is_new: bool) -> Response:
    cameras = {camera: camera for stage in whole_site(session, rig).stages for camera in stage.lenses}
    return page(
        request, "history_entry.html", rig=rig, entry=entry, is_new=is_new, cameras=cameras, words=words
    )


def _fields(typed: dict[str, str], kind: Kind, name: str) -> dict[str, Any]:
    fields: dict[str, Any] = {"time": typed_time(typed, "time"), "end": typed_time(typed, "end")}
    if kind == "setting":
        return fields | {"value": words.typed_setting(name, typed.get("value", ""))}
    return fields | {"text": typed.get("text", "")}


@router.post("")
def add(
    request: Request,
    editor: TheEditor,
    typed: Typed,
    kind: Annotated[Kind, Form()],
    subject: Text = "",
    preview: Preview = False,
) -> Response:
    editor.add(NewEntry.model_construct(kind=kind, name=subject, **_fields(typed, kind, subject)))
    return concluded(request, editor, "/history", "The entry is saved.", preview)


@router.post("/files")
def add_files(
    request: Request, editor: TheEditor, proposal: EnteredFiles, preview: Preview = False
) -> Response:
    return concluded(request, editor, "/history", "It is saved.", preview, proposal)


@router.post("/{entry_id}")
def correct(
    request: Request, editor: TheEditor, entry_id: str, typed: Typed, preview: Preview = False
) -> Response:
    entry = editor.entry(entry_id)
    editor.correct(entry, Correction.model_construct(**_fields(typed, entry.kind, entry.name)))
    return concluded(request, editor, "/history", "The entry is corrected.", preview)


@router.post("/{entry_id}/remove")
def remove(request: Request, editor: TheEditor, entry_id: str, preview: Preview = False) -> Response:
    editor.remove(editor.entry(entry_id))
    return concluded(request, editor, "/history", "The entry is removed.", preview)
