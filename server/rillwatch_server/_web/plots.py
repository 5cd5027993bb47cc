"""What the pages and the API share for hand-held plots: their control, and their surveys' files."""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from datetime import datetime
from pathlib import Path
from tempfile import mkdtemp
from typing import Annotated, Any

from fastapi import Depends, File, Form, UploadFile
from sqlalchemy import select
from sqlalchemy.orm import Session

from rillwatch_server._database import Epoch, Photo, Rig
from rillwatch_server._epochs.inputs import current_site
from rillwatch_server._errors import RefusedError
from rillwatch_server._rigs.lookup import lock_rig
from rillwatch_server._rigs.register import check_name, create_rig
from rillwatch_server._rigs.sites import save_site
from rillwatch_server._surveys.epochs import Uploaded, add_survey, claim_marks
from rillwatch_server._web.dependencies import Db, Scratch, Technician, TheBackend, TheRig
from rillwatch_server._web.history.days import at_site
from rillwatch_server._web.pages.forms import Typed
from rillwatch_server._web.pages.site_edits import edited, typed_settings, with_lenses, write_settings
from rillwatch_server._web.uploads import by_own_names, plain_name, save_upload, was_chosen
from rillwatch_surface import Settings, Site, read_site, write_constraints, write_targets

Files = Annotated[list[UploadFile], File()]
SomeFiles = Annotated[list[UploadFile], File(default_factory=list)]

# By a word in the file's name, since downloads come back as "targets (1).csv".
_TABLES = {
    "gcp": "gcp_list",
    "distance": "distances",
    "constraint": "constraints",
    "mark": "marks",
    "target": "targets",
}
_CONTROL = {"gcp_list", "targets", "distances", "constraints"}


def _name_in_site(upload: UploadFile) -> str:
    sent = plain_name(upload)
    if sent.lower().endswith((".toml", ".toml.txt")):
        return "site.toml"
    if (stem := next((stem for word, stem in _TABLES.items() if word in sent.lower()), None)) is None:
        raise RefusedError(
            f"{sent}: its name does not say what it is. Call it targets.csv, distances.csv, constraints.csv, "
            "marks.csv, gcp_list.txt, site.toml or, for a lens, CAMERA.xml"
        )
    return stem + (".txt" if stem == "gcp_list" else ".xlsx" if sent.lower().endswith(".xlsx") else ".csv")


def _typed_datum(typed: Mapping[str, str]) -> dict[str, Any] | None:
    datum = {name: typed[name] for name in ("origin", "x_axis") if typed.get(name)}
    level = typed.get("level", "").replace(",", " ").replace("+", " ").split()
    return datum | ({"level": level} if level else {}) or None


def _fill(folder: Path, files: Sequence[UploadFile], typed: Mapping[str, str]) -> set[str]:
    """Gives the stems of the files that it wrote."""
    names = [_name_in_site(file) for file in files] + ["distances.csv"] * bool(typed.get("lengths"))
    stems = [Path(name).stem for name in names]
    if twice := next((stem for stem in stems if stems.count(stem) > 1), None):
        raise RefusedError(f"{twice}: given twice. Put it all into one file")
    for name, file in zip(names, files, strict=False):
        with (folder / name).open("wb") as copy:
            shutil.copyfileobj(file.file, copy)
    if typed.get("lengths"):
        (folder / "distances.csv").write_text(typed["lengths"], encoding="utf-8", errors="replace")
    return set(stems)


def with_control(site: Site, scratch: Path, sent: Sequence[UploadFile], typed: Mapping[str, str]) -> Site:
    """Any new control replaces all the old. A `site.toml` replaces the settings, but not the time zone."""
    sent = [file for file in sent if was_chosen(file)]
    lenses = [file for file in sent if plain_name(file).lower().endswith(".xml")]
    folder, datum = Path(mkdtemp(dir=scratch)), _typed_datum(typed)
    given = _fill(folder, [file for file in sent if file not in lenses], typed)
    if not given & _CONTROL:
        if not (site.targets or site.constraints):
            raise RefusedError("a plot needs control: type its tape lengths, or choose its targets.csv")
        if site.targets:
            write_targets(folder / "targets.csv", site.targets)
        write_constraints(folder, site.constraints)
    if "site" in given and datum:
        raise RefusedError("give the datum in site.toml or in the form, not in both")
    if "site" not in given:
        kept = None if given & _CONTROL else site.settings.datum
        write_settings(folder, site, {"datum": datum or (kept and _set_only(asdict(kept)))})
    with by_own_names(scratch):
        read = read_site(folder)
    zone = site.settings.timezone if read.settings.timezone == "UTC" else read.settings.timezone
    settings = replace(read.settings, name=site.settings.name, timezone=zone)
    changed = replace(read, settings=settings, lenses=site.lenses, marks={**site.marks, **read.marks})
    return with_lenses(changed, scratch, lenses)


def _set_only(table: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in table.items() if value}


def _new_plot(
    caller: Technician,
    session: Db,
    backend: TheBackend,
    scratch: Scratch,
    typed: Typed,
    name: Annotated[str, Form()],
    control: SomeFiles,
) -> Rig:
    check_name(name := name.strip())
    site = with_control(Site(settings=Settings(name=name)), scratch, control, typed)
    chosen = {key: value for key, value in typed_settings(typed).items() if value is not None}
    if site.settings.timezone != "UTC":  # the form only guesses it, from the browser
        chosen.pop("timezone", None)
    plot = create_rig(backend, session, name, edited(site, scratch, chosen), caller.name)
    plot.hand_held = True
    return plot


def _new_control(
    caller: Technician,
    rig: TheRig,
    session: Db,
    backend: TheBackend,
    scratch: Scratch,
    typed: Typed,
    control: SomeFiles,
) -> Rig:
    rig, now = lock_rig(session, rig.id), backend.now()
    site = with_control(current_site(session, rig), scratch, control, typed)
    save_site(session, rig, site, caller.name, now)
    claim_marks(session, rig, _all_photos(session, rig), caller.name, now)
    return rig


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


NewPlot = Annotated[Rig, Depends(_new_plot, scope="function")]
NewControl = Annotated[Rig, Depends(_new_control, scope="function")]
SentSurvey = Annotated[SurveyUpload, Depends(scope="function")]
