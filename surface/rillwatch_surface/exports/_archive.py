"""One or several campaigns as a data set for a repository, which needs nothing of Rillwatch to be read."""

import json
import logging
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.resources import files
from pathlib import Path

from pydantic import TypeAdapter

from rillwatch_surface._errors import InputError
from rillwatch_surface.analysis import Campaign, Series
from rillwatch_surface.analysis._campaign import LOCAL_FRAME, software
from rillwatch_surface.analysis._filters import STALE
from rillwatch_surface.exports._cube import MAPS, Cube, frame_of, write_cube
from rillwatch_surface.exports._epoch import Layer, export_epoch
from rillwatch_surface.exports._features import write_features
from rillwatch_surface.exports._methods import WORKS, describe_methods
from rillwatch_surface.exports._provenance import fingerprint, writing_folder
from rillwatch_surface.exports._tables import export_table
from rillwatch_surface.geometry import Grid, shape_of
from rillwatch_surface.model import FILE_FIELDS, EpochResult, Site

_LAYERS: tuple[Layer, ...] = ("dem", "dod", "m3c2", "precision", "ortho")
_CHECKSUMS = "SHA256SUMS"
_FIGURES = (
    "mean_change",
    "mean_change_95",
    "soil_loss",
    "soil_loss_95",
    "coverage",
    "median_sigma",
    "median_lod",
)
_MARKUP = re.compile(r"([\\`*\[\]<>|&#~]|(?<!\w)_|_(?!\w))")

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class _Rig:
    """What the README says of one."""

    folder: str
    campaign: Campaign
    cubes: dict[str, Cube]
    methods: str
    stale: int


def _folder_names(campaigns: Sequence[Campaign]) -> Iterator[str]:
    """Plain enough for any repository and file system, and each another."""
    taken: set[str] = set()
    for campaign in campaigns:
        plain = unicodedata.normalize("NFKD", campaign.settings.name).encode("ascii", "ignore").decode()
        name = stem = "rig-" + re.sub(r"[^a-z0-9]+", "-", plain.lower())[:40].strip("-")
        number = 1
        while (name := name.rstrip("-")) in taken:
            name = f"{stem.rstrip('-')}-{(number := number + 1)}"
        taken.add(name)
        yield name


def _map_folders(epochs: Sequence[EpochResult]) -> dict[int, str]:
    """By each epoch's identity, since two may share a second."""
    alike = defaultdict(list)
    for epoch in epochs:
        alike[f"maps/{epoch.time.astimezone(UTC):%Y-%m-%dT%H%M%SZ}"].append(epoch)
    return {id(e): name + f"-{n + 1}" * (n > 0) for name, own in alike.items() for n, e in enumerate(own)}


def _utc(time: datetime | float | None) -> datetime | None:
    return datetime.fromtimestamp(time, UTC) if isinstance(time, float) else time and time.astimezone(UTC)


def _write_epochs(campaign: Campaign, out: Path, maps: dict[int, str]) -> None:
    rows, records = [], []
    for epoch in campaign.chosen:
        place = maps.get(id(epoch))
        times = {"time": _utc(epoch.time), "reference_time": _utc(epoch.reference_time)}
        verdict = {name: getattr(epoch, name) for name in ("status", "usable", "flags")}
        figures = {name: getattr(epoch, name) if campaign.takes(epoch) else None for name in _FIGURES}
        rows.append(times | verdict | figures | {"maps": place, "reason": epoch.reason})
        paths = {name: f"{place}/{name}.tif" for name in _LAYERS if place and getattr(epoch, name)}
        records.append(epoch.model_copy(update=dict.fromkeys(FILE_FIELDS) | paths).model_dump(mode="json"))
    export_table(rows, out / "epochs.csv")
    (out / "epochs.json").write_text(json.dumps(records, indent=1) + "\n", "utf-8")


def _write_weather(campaign: Campaign, out: Path) -> None:
    series, tables = Series(campaign), dict[str, Sequence[object]]()
    if campaign.rain:
        rain = series.chosen_rain
        entries = zip(rain.starts.tolist(), rain.ends.tolist(), rain.depths_mm.tolist(), strict=True)
        tables["rain"] = [{"start": _utc(a), "end": _utc(b), "depth_mm": depth} for a, b, depth in entries]
        tables["rain_recorded"] = [
            {
                "start": _utc(float(a)),
                "end": _utc(float(b)),
                "gauges": list(campaign.rain.gauges_between(a, b)),
            }
            for a, b in rain.recorded
        ]
        tables["storms"] = series.storms()
    tables["air_temperature"] = [
        {"time": time, "temperature_c": celsius}
        for time, celsius in campaign.weather.temperatures
        if campaign.filters.covers(campaign.local(time))
    ]
    for name, rows in tables.items():
        if rows:
            export_table(rows, out / f"{name}.csv")


def _write_site(campaign: Campaign, out: Path) -> None:
    site = campaign.site or Site(settings=campaign.settings)
    held = TypeAdapter(Site).dump_python(
        site, mode="json", exclude={"targets", "constraints", "lenses", "marks", "zones"}
    )
    held["settings"] |= {"name": campaign.settings.name, "masks": sorted(site.settings.masks)}
    (out / "site.json").write_text(json.dumps(held, indent=1) + "\n", "utf-8")
    if site.zones:
        zones = [(shape_of(polygon), {"name": name}) for name, polygon in site.zones.items()]
        write_features(out / "zones.geojson", zones, campaign.settings.crs)
    logged = {event.time for event in site.events if event.kind == "tillage"}
    events = [{"time": _utc(e.time), "kind": e.kind, "end": _utc(e.end), "text": e.text} for e in site.events]
    events += [
        {"time": _utc(time), "kind": "tillage", "end": None, "text": ""}
        for time in site.tillage
        if time not in logged
    ]
    if events:
        export_table(sorted(events, key=lambda event: str(event["time"])), out / "events.csv")


def _write_rig(campaign: Campaign, out: Path, progress: Callable[[str, float], None]) -> _Rig:
    epochs = Cube.of(campaign).epochs
    # The change of an epoch means little without the surface that it is measured from.
    references = {e.reference_time for e in epochs}
    mapped = [e for e in campaign.with_maps.measured if campaign.takes(e) or e.time in references]
    maps, by_frame = _map_folders(mapped), defaultdict[tuple[Grid, str | None], list[EpochResult]](list)
    for n, epoch in enumerate(mapped):
        progress(f"maps of {campaign.local(epoch.time):%Y-%m-%d %H:%M}", 0.7 * n / len(mapped))
        for layer in _LAYERS:
            if getattr(epoch, layer):
                export_epoch(campaign, epoch, out / maps[id(epoch)] / f"{layer}.tif", layer)
    for epoch in epochs:
        by_frame[frame_of(campaign, epoch)].append(epoch)
    cubes = {
        f"cube{f'-{n}' * (len(by_frame) > 1)}.nc": Cube(campaign, own)
        for n, own in enumerate(by_frame.values(), 1)
    }
    for name, cube in cubes.items():
        progress(name, 0.7)
        write_cube(cube, out / name)
    _write_epochs(campaign, out, maps)
    _write_weather(campaign, out)
    _write_site(campaign, out)
    if stale := sum(STALE in epoch.flags for epoch in epochs):
        _log.warning("%s: %d epochs were being measured again, so their figures may change", out.name, stale)
    methods = describe_methods(campaign, {grid.cell for grid, _ in by_frame})
    return _Rig(folder=out.name, campaign=campaign, cubes=cubes, methods=methods, stale=stale)


def _as_text(value: object) -> str:
    """So that Markdown shows it as it is."""
    return _MARKUP.sub(r"\\\1", " ".join(str(value).split()))


def _frame_name(crs: str | None) -> str:
    import pyproj

    if not crs:
        return LOCAL_FRAME
    frame = pyproj.CRS(crs)
    heights = "" if frame.is_vertical else "; heights are in the datum of the survey"
    return f"{frame.name} ({':'.join(frame.to_authority() or ['stated in each file'])}){heights}"


def _readme(rigs: Sequence[_Rig], **given: object) -> str:
    import jinja2

    pages = jinja2.Environment(trim_blocks=True, undefined=jinja2.StrictUndefined, finalize=_as_text)
    cited = [work for words, work in WORKS.items() if any(words in rig.methods for rig in rigs)]
    return pages.from_string(files(__package__).joinpath("archive.md").read_text("utf-8") + "\n").render(
        rigs=rigs,
        works=cited,
        maps=MAPS,
        software=software(),
        today=datetime.now(UTC),
        frame_name=_frame_name,
        **given,
    )


def export_archive(
    campaigns: Sequence[Campaign],
    folder: Path,
    *,
    title: str | None = None,
    authors: Sequence[str] = (),
    licence: str | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> None:
    """Write a new folder of GeoTIFF, NetCDF, CSV and JSON files, with their checksums and a README.

    That gives units and frames, each rig's methods from the options that its results record, and the works
    to cite. `progress` is called with a step's name and the share done.
    """
    if not campaigns:
        raise InputError(folder, "needs at least one rig's results")
    for campaign in campaigns:
        Cube.of(campaign)  # refuses one that has nothing to publish, before any work is done
    with writing_folder(folder) as out:
        rigs = []
        for n, (campaign, name) in enumerate(zip(campaigns, _folder_names(campaigns), strict=True)):

            def report(step: str, done: float, n: int = n, name: str = name) -> None:
                if progress:
                    progress(f"{name}: {step}", (n + done) / len(campaigns))

            rigs.append(_write_rig(campaign, out / name, report))
        title = title or f"Soil-surface change at {', '.join(one.settings.name for one in campaigns)}"
        (out / "README.md").write_text(_readme(rigs, title=title, authors=authors, licence=licence), "utf-8")
        listed = sorted(path for path in out.rglob("*") if path.is_file())
        sums = (f"{fingerprint(path)['sha256']}  {path.relative_to(out).as_posix()}\n" for path in listed)
        (out / _CHECKSUMS).write_bytes("".join(sums).encode())
