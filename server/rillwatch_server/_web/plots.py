"""What the pages and the API share for hand-held plots: their control, and their surveys' files."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from pathlib import Path
from tempfile import mkdtemp
from typing import Annotated, Any

from fastapi import Depends, File, Form, UploadFile
from sqlalchemy import select
from sqlalchemy.orm import Session

from rillwatch_server._campaigns.days import at_site
from rillwatch_server._database import Epoch, Photo, Rig
from rillwatch_server._epochs.site_changes import save_site
from rillwatch_server._epochs.surveys import Uploaded, add_survey, claim_marks
from rillwatch_server._errors import RefusedError
from rillwatch_server._rigs.lookup import lock_rig
from rillwatch_server._rigs.register import check_name, create_rig
from rillwatch_server._rigs.sites import current_site
from rillwatch_server._web.dependencies import Db, Scratch, Technician, TheBackend, TheRig
from rillwatch_server._web.pages.forms import Preview, Typed
from rillwatch_server._web.pages.site_edits import (
    edited,
    typed_settings,
    with_lenses,
    write_control,
    write_settings,
)
from rillwatch_server._web.site_uploads import Draft, Proposal, SentFile, sent_files
from rillwatch_server._web.uploads import by_own_names, save_upload, was_chosen
from rillwatch_surface import Reading, Settings, Site, read_site

Files = Annotated[list[UploadFile], File()]
SomeFiles = Annotated[list[UploadFile], File(default_factory=list)]

_CONTROL = {"gcp_list", "targets", "distances", "constraints"}


def _typed_datum(typed: Mapping[str, str]) -> dict[str, Any] | None:
    datum = {name: typed[name] for name in ("origin", "x_axis") if typed.get(name)}
    level = typed.get("level", "").replace(",", " ").replace("+", " ").replace(";", " ").split()
    return datum | ({"level": level} if level else {}) or None


def with_control(site: Site, scratch: Path, sent: Sequence[UploadFile], typed: Mapping[str, str]) -> Proposal:
    """Any new control replaces all the old. A `site.toml` replaces the settings, but not the time zone."""
    files, draft, datum = sent_files(sent, scratch), Draft(scratch), _typed_datum(typed)
    for file in (file for file in files if file.kind != "lens"):
        draft.add(file)
    given = {file.kind for file in files}
    if typed.get("lengths"):
        (path := Path(mkdtemp(dir=scratch), "lengths")).write_text(typed["lengths"], "utf-8", "replace")
        draft.add(SentFile(path, "distances"), "The typed lengths")
        given.add("distances")
    if not given & _CONTROL:
        if not (site.targets or site.constraints):
            raise RefusedError("a plot needs control: type its tape lengths, or choose its targets.csv")
        write_control(draft.folder, site)
    if "site" in given and datum:
        raise RefusedError("give the datum in site.toml or in the form, not in both")
    if "site" not in given:
        kept = None if given & _CONTROL else site.settings.datum
        write_settings(draft.folder, site, {"datum": datum or (kept and _set_only(asdict(kept)))})
    with draft.reading() as said:
        read = read_site(draft.folder)
    if datum and read.targets:
        said.append(
            Reading(file="Settings", warnings=("the datum is not used, since the targets have coordinates",))
        )
    zone = site.settings.timezone if read.settings.timezone == "UTC" else read.settings.timezone
    settings = replace(read.settings, name=site.settings.name, timezone=zone)
    changed = replace(read, settings=settings, lenses=site.lenses, marks={**site.marks, **read.marks})
    return with_lenses(Proposal(changed, said), scratch, [file for file in files if file.kind == "lens"])


def _set_only(table: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in table.items() if value}


@dataclass(frozen=True)
class SentControl:
    """`plot` is None if only a preview was asked for, and nothing is stored."""

    proposal: Proposal
    plot: Rig | None = None


def _new_plot(
    caller: Technician,
    session: Db,
    backend: TheBackend,
    scratch: Scratch,
    typed: Typed,
    name: Annotated[str, Form()],
    control: SomeFiles,
    preview: Preview = False,
) -> SentControl:
    check_name(name := name.strip())
    proposal = with_control(Site(settings=Settings(name=name)), scratch, control, typed)
    chosen = {key: value for key, value in typed_settings(typed).items() if value is not None}
    if proposal.site.settings.timezone != "UTC":  # the form only guesses it, from the browser
        chosen.pop("timezone", None)
    proposal = replace(proposal, site=edited(proposal.site, scratch, chosen))
    if preview:
        return SentControl(proposal)
    plot = create_rig(backend, session, name, proposal.site, caller.name)
    plot.hand_held = True
    return SentControl(proposal, plot)


def _new_control(
    caller: Technician,
    rig: TheRig,
    session: Db,
    backend: TheBackend,
    scratch: Scratch,
    typed: Typed,
    control: SomeFiles,
    preview: Preview = False,
) -> SentControl:
    rig, now = lock_rig(session, rig.id), backend.now()
    proposal = with_control(current_site(session, rig).latest, scratch, control, typed)
    if preview:
        return SentControl(proposal)
    save_site(session, rig, current_site(session, rig).edited(proposal.site), caller.name, now)
    claim_marks(session, rig, _all_photos(session, rig), caller.name, now)
    return SentControl(proposal, rig)


def _all_photos(session: Session, rig: Rig) -> Sequence[Photo]:
    return session.scalars(select(Photo).where(Photo.rig_id == rig.id, Photo.hand_held)).all()


class SurveyUpload:
    """The files of a request, ready to become a survey or to join one."""

    def __init__(
        self,
        caller: Technician,
        rig: TheRig,
        session: Db,
        backend: TheBackend,
        scratch: Scratch,
        photos: Files,
        time: Annotated[datetime | None, Form()] = None,
    ) -> None:
        self._context, self._scratch, self._author = (backend, session, rig), scratch, caller.name
        self._sent, self._time = [file for file in photos if was_chosen(file)], time and at_site(time, rig)

    def add(self, to: Epoch | None = None) -> Uploaded:
        files = [save_upload(file, self._scratch) for file in self._sent]
        with by_own_names(self._scratch):
            return add_survey(*self._context, files, self._scratch, self._author, time=self._time, to=to)


NewPlot = Annotated[SentControl, Depends(_new_plot, scope="function")]
NewControl = Annotated[SentControl, Depends(_new_control, scope="function")]
SentSurvey = Annotated[SurveyUpload, Depends(scope="function")]
