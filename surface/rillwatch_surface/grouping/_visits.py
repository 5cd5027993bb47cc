"""Tells the visits apart among hand-held photos that are in no folders."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from pathlib import Path

from rillwatch_surface.formats import is_video
from rillwatch_surface.formats._photos.exif import read_exif
from rillwatch_surface.grouping._surveys import survey_time

# A walk round a plot takes minutes. Simulated rain between two surveys lasts half an hour or more.
_LONGEST_PAUSE = timedelta(minutes=30)
_OTHER_CLOCK = timedelta(hours=14)  # a second camera may be set to UTC
_STRAY = timedelta(days=1)
_VIDEO = "video"
_NEVER_SET = timedelta(days=365)


@dataclass
class Visit:
    """The files of one visit. `start` and `end` are local, without a zone, by its main camera's clock."""

    start: datetime
    end: datetime
    files: list[Path]


def split_visits(files: Sequence[Path], zone: tzinfo) -> tuple[list[Visit], list[Path]]:
    """The visits in order of time, and the files that do not say when they were taken.

    A pause of over 30 minutes between one camera's photos parts two visits. A single photo joins a visit
    within a day. Another camera's photos join one within 14 hours, or if its clock is over a year off.
    Photos are dated by EXIF, and videos by their names.
    """
    cameras: dict[object, list[tuple[datetime, Path]]] = defaultdict(list)
    undated = []
    for path in files:
        camera, clock = _taken(path, zone)
        if clock is None:
            undated.append(path)
        else:
            cameras[camera].append((clock, path))
    visits: list[Visit] = []
    for camera, shots in sorted(cameras.items(), key=lambda item: -len(item[1])):
        runs, of_others = _runs(shots), list(visits)
        for run in sorted(runs, key=lambda run: -len(run.files)):
            host = _of_another_camera(run, of_others, is_only=len(runs) == 1)
            of_others = [one for one in of_others if one is not host]  # its own two runs are two visits
            if host is None and len(run.files) == 1 and camera != _VIDEO:
                host = _nearest(run, [one for one in visits if len(one.files) > 1], _STRAY)
            if host:
                host.files += run.files
            else:
                visits.append(run)
    return sorted(visits, key=lambda visit: visit.start), undated


def _of_another_camera(run: Visit, visits: Sequence[Visit], *, is_only: bool) -> Visit | None:
    nearest = _nearest(run, visits, timedelta.max)
    if nearest is None:
        return None
    apart = _apart(nearest, run)
    return nearest if apart <= _OTHER_CLOCK or (is_only and apart > _NEVER_SET) else None


def _nearest(run: Visit, visits: Sequence[Visit], within: timedelta) -> Visit | None:
    near = [one for one in visits if _apart(one, run) <= within]
    return min(near, key=lambda one: _apart(one, run), default=None)


def _taken(path: Path, zone: tzinfo) -> tuple[object, datetime | None]:
    if is_video(path):
        return _VIDEO, survey_time(path.name, [])
    exif = read_exif(path, maker_note=False)
    return (exif.model, exif.serial), exif.time_in(zone)


def _runs(shots: Sequence[tuple[datetime, Path]]) -> list[Visit]:
    runs: list[Visit] = []
    for clock, path in sorted(shots):
        if not runs or clock - runs[-1].end > _LONGEST_PAUSE:
            runs.append(Visit(clock, clock, []))
        runs[-1].end = clock
        runs[-1].files.append(path)
    return runs


def _apart(one: Visit, other: Visit) -> timedelta:
    return max(one.start - other.end, other.start - one.end, timedelta())
