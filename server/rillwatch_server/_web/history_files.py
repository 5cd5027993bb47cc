"""Surveys and lenses that are sent to become entries of a rig's history."""

from collections.abc import Mapping
from typing import Annotated

from fastapi import Depends, Form

from rillwatch_server._errors import RefusedError
from rillwatch_server._rigs.history import held_at
from rillwatch_server._web.dependencies import Scratch
from rillwatch_server._web.pages.forms import SomeFiles, Typed
from rillwatch_server._web.site_edits import Correction, TheEditor
from rillwatch_server._web.site_uploads import Proposal, sent_files, with_control, with_lenses, with_survey

_SURVEYS = ("targets", "gcp_list")


def typed_time(typed: Mapping[str, str], name: str) -> str | None:
    """A page has one field for the date, and one for the time of day that may stay empty."""
    day, clock = typed.get(name), typed.get(f"{name}_clock")
    if clock and not day:
        raise RefusedError(f"the time {clock[:20]} needs its date")
    return f"{day}T{clock}" if clock else day or None


def _entered(
    editor: TheEditor,
    scratch: Scratch,
    typed: Typed,
    files: SomeFiles,
    time: Annotated[str, Form(description="From when they hold. Without it, from the start.")] = "",
    camera: Annotated[
        str, Form(max_length=255, description="Of a single lens, by default its file's name.")
    ] = "",
    replaces: Annotated[str, Form(description="The id of the survey or lens that they correct.")] = "",
) -> Proposal | None:
    """None if an entry only got another time."""
    sent, when = sent_files(files, scratch), typed_time({**typed, "time": time.strip()}, "time")
    old = editor.entry(replaces) if replaces else None
    if old and old.kind not in ("survey", "lens"):
        raise RefusedError("only a survey or a lens is replaced by a file")
    if not (sent or typed.get("lengths")):
        if old is None:
            raise RefusedError("choose the survey's or the lens's file")
        editor.correct(old, Correction(time=when))
        return None
    since = old.time if old and "time" not in typed else editor.moment(when, was=old.time if old else None)
    if old and (old.time or since):
        editor.remove(old)
    site, others = held_at(editor.site, since), [file for file in sent if file.kind != "lens"]
    if editor.rig.hand_held or any(file.kind not in _SURVEYS for file in others):
        proposal = with_control(site, scratch, others, typed)
    else:
        proposal = with_survey(site, scratch, others) if others else Proposal(site)
    lenses = [file for file in sent if file.kind == "lens"]
    proposal = with_lenses(proposal, scratch, lenses, old.name if old else camera.strip())
    if old and not (proposal.has_control if old.kind == "survey" else old.name in proposal.cameras):
        raise RefusedError(f"none of the files is a {old.kind} that could take this one's place")
    editor.enter_files(proposal, since)
    return proposal


EnteredFiles = Annotated[Proposal | None, Depends(_entered, scope="function")]
