"""A rig's history: its entries, changes to them with or without saving, and the rig as a site folder."""

import shutil
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from rillwatch_server._database import Rig
from rillwatch_server._rigs import history
from rillwatch_server._rigs.noticed import noticed_at
from rillwatch_server._rigs.sites import newest_version, whole_site
from rillwatch_server._upkeep.site_folders import write_site_folder
from rillwatch_server._web.api.replies import FilesRead, Page, Reply, Time
from rillwatch_server._web.dependencies import LIGHT_TURN, Db, Scratch, TheRig
from rillwatch_server._web.downloads import download, file_stem, gives
from rillwatch_server._web.history_files import EnteredFiles
from rillwatch_server._web.paths import API, rig_path
from rillwatch_server._web.site_edits import Correction, Editor, NewEntry, TheEditor, entry_named
from rillwatch_server._web.site_uploads import Proposal
from rillwatch_surface import Lens

router = APIRouter(prefix="/rigs/{name}")

DryRun = Annotated[bool, Query(description="Only say what it would do, and store nothing.")]


class Entry(Reply):
    """Without a `time` it holds from the start. Its `id` changes when it is corrected.

    `name` is the camera of a `lens` or a `removal`, or the setting whose `value` this is.
    """

    id: str
    url: str
    kind: history.Kind
    time: Time | None
    end: Time | None
    name: str
    survey: history.Control | None
    lens: Lens | None
    value: Any
    text: str
    author: str


class Noticed(Reply):
    """A change that the engine noticed by itself."""

    time: Time
    title: str
    text: str
    epoch_id: int | None
    alert_id: int | None


class History(Page):
    """All entries, oldest first, as of the site's `version`."""

    history: list[Entry]
    noticed: list[Noticed]
    version: int


class HistoryChange(FilesRead):
    """The entries that came about, and how many epochs are, or on a dry run would be, measured again."""

    saved: bool
    measured_again: int
    entries: list[Entry]


def _entry(rig: Rig, entry: history.Entry) -> Entry:
    kinds = {"survey": "survey", "lens": "lens", "value": "setting"}
    values = {field: entry.value if entry.kind == kind else None for field, kind in kinds.items()}
    return Entry.of(entry, url=f"{API}{rig_path(rig)}/history/{entry.id}", **values)


def _changed(editor: Editor, dry_run: bool, proposal: Proposal | None = None) -> HistoryChange:
    return HistoryChange(
        saved=not dry_run,
        measured_again=editor.count() if dry_run else editor.save(),
        entries=[_entry(editor.rig, entry) for entry in editor.added],
        readings=list(proposal.readings) if proposal else [],
        warnings=proposal.warnings if proposal else [],
    )


@router.get("/history")
def whole_history(rig: TheRig, session: Db) -> History:
    return History(
        history=[_entry(rig, entry) for entry in history.entries_of(whole_site(session, rig))],
        noticed=[*map(Noticed.of, noticed_at(session, rig))],
        version=newest_version(session, rig).number,
        next=None,
    )


@router.get("/history/{entry_id}")
def one_entry(rig: TheRig, session: Db, entry_id: str) -> Entry:
    return _entry(rig, entry_named(session, rig, entry_id))


@router.post("/history")
def add_entry(editor: TheEditor, entry: NewEntry, dry_run: DryRun = False) -> HistoryChange:
    editor.add(entry)
    return _changed(editor, dry_run)


@router.post("/history/files")
def add_files(editor: TheEditor, proposal: EnteredFiles, dry_run: DryRun = False) -> HistoryChange:
    return _changed(editor, dry_run, proposal)


@router.patch("/history/{entry_id}")
def correct_entry(
    editor: TheEditor, entry_id: str, given: Correction, dry_run: DryRun = False
) -> HistoryChange:
    editor.correct(editor.entry(entry_id), given)
    return _changed(editor, dry_run)


@router.delete("/history/{entry_id}")
def remove_entry(editor: TheEditor, entry_id: str, dry_run: DryRun = False) -> HistoryChange:
    editor.remove(editor.entry(entry_id))
    return _changed(editor, dry_run)


@router.get("/site.zip", dependencies=[LIGHT_TURN], **gives(".zip"))
def site_folder(rig: TheRig, session: Db, scratch: Scratch) -> Response:
    """With its history and weather, but without the photos."""
    write_site_folder(session, rig, folder := scratch / file_stem(rig.name, "site"))
    return download(Path(shutil.make_archive(str(folder), "zip", scratch, folder.name)))
