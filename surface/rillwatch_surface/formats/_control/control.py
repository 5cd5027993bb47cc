"""Joins a survey, tape measurements and a datum into control that can orient photos."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from rillwatch_surface._errors import NoSurveyError
from rillwatch_surface.formats._control.constraints import parse_distances, read_constraints, read_distances
from rillwatch_surface.formats._control.datum import check_lengths, fixed_datum, respelt
from rillwatch_surface.formats._control.marks import Mark, attach_marks, read_gcp_list, read_marks
from rillwatch_surface.formats._control.survey import FEWEST_CONTROL, check_survey, read_targets
from rillwatch_surface.model import Site, Target

TYPED_LENGTHS = Path("The typed lengths")


@dataclass(frozen=True, kw_only=True)
class ControlFiles:
    """New control, by kind as `site_file_kind` names it. `lengths` is the text of a `distances.csv`.

    Where a refusal is of no file given here, it names one in `folder`, or else just what is wrong.
    """

    targets: Path | None = None
    gcp_list: Path | None = None
    distances: Path | None = None
    constraints: Path | None = None
    marks: Path | None = None
    lengths: str = ""
    folder: Path | None = None


def joined_control(before: Site, files: ControlFiles) -> tuple[Site, Sequence[Mark], Path | None]:
    """With the files' survey and tape measurements in place of the old, and their marks and the marks' file.

    The settings have a datum, and a whole one, just when there are no coordinates.
    """

    def source(file: str, subject: str) -> Path:
        return files.folder / file if files.folder else Path(subject)

    settings, targets, marks_file = before.settings, before.targets, files.gcp_list or files.marks
    constraints = (
        *(read_distances(files.distances) if files.distances else ()),
        *(parse_distances(TYPED_LENGTHS, files.lengths) if files.lengths else ()),
        *(read_constraints(files.constraints) if files.constraints else ()),
    )
    if files.gcp_list:
        listed = read_gcp_list(files.gcp_list)
        targets, marks = listed.targets, listed.marks
        settings = replace(settings, crs=settings.crs or listed.crs)
    else:
        targets = _resurveyed(targets, read_targets(files.targets)) if files.targets else targets
        marks = read_marks(marks_file) if marks_file else ()
    labels, survey = [target.label for target in targets], files.gcp_list or files.targets
    constraints, datum = respelt(constraints or before.constraints, settings.datum, labels)
    if survey or targets:
        check_survey(survey or source("site.toml", "Survey"), targets, settings)
        datum = None
    elif constraints or datum:
        tape = files.distances or (TYPED_LENGTHS if files.lengths else source("distances.csv", "Lengths"))
        check_lengths(tape, constraints, settings.region)
        marked = {mark.label for mark in marks}
        datum = fixed_datum(source("site.toml", "Settings"), tape, datum, constraints, marked)
    else:
        raise NoSurveyError(
            source("targets.csv", "Survey"),
            "the file is missing. List the surveyed targets as label,x,y,z, "
            "or give tape lengths in distances.csv as from,to,length",
        )
    site = replace(before, settings=replace(settings, datum=datum), targets=targets, constraints=constraints)
    return site, marks, marks_file


def _resurveyed(old: tuple[Target, ...], new: tuple[Target, ...]) -> tuple[Target, ...]:
    """Too few targets to be a survey of their own amend the old one."""
    return new if len(new) >= FEWEST_CONTROL else tuple({one.label: one for one in (*old, *new)}.values())


def read_control(site: Site, files: ControlFiles | None = None) -> Site:
    """A site of one time with the files' control in place of its own, checked as in a site folder.

    Without files, it checks that the site's control still suits its settings.
    """
    site, marks, path = joined_control(site, files or ControlFiles())
    new = attach_marks(path, marks, site.labels, (), any_label=bool(site.constraints)) if path else {}
    return replace(site, marks={**site.marks, **new})
