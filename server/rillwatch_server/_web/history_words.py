"""A history's entries as people read and type them."""

import re
from datetime import datetime, time
from typing import Any
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

from rillwatch_server._database import Rig
from rillwatch_server._errors import RefusedError
from rillwatch_server._rigs.history import DEFAULTS, Entry
from rillwatch_server._web.analysis.questions import typed_polygon
from rillwatch_server._web.paths import rig_path
from rillwatch_server._web.wording import figure, short_time
from rillwatch_surface.geometry import shape_of

TITLES = {
    "survey": "Survey",
    "lens": "Lens",
    "removal": "Camera taken away",
    "setting": "Setting",
    "tillage": "Tillage",
    "reference": "New reference",
    "exclude": "Excluded",
    "include": "Included",
    "note": "Note",
}
_LABELS = {
    "bulk_density": "Bulk density (t/m³)",
    "region": "Region",
    "cell": "Cell size (m)",
    "m3c2_radius": "M3C2 radius (m)",
    "tillage_direction_deg": "Direction of tillage (° from north)",
    "masks": "Ground left out under",
    "mask_polygons": "Areas left out",
    "stable_ground": "Stable ground",
    "crs": "Coordinate system",
    "latitude": "Latitude (° north)",
    "longitude": "Longitude (° east)",
    "timezone": "Time zone",
}
SETTINGS = _LABELS | {name: name for name in DEFAULTS if name not in _LABELS}
_POLYGONS = ("mask_polygons", "stable_ground")


def title(entry: Entry) -> str:
    if entry.kind == "setting":
        return SETTINGS[entry.name]
    return {"lens": f"Lens of {entry.name}", "removal": f"{entry.name} taken away"}.get(
        entry.kind, TITLES[entry.kind]
    )


def detail(entry: Entry) -> str:
    value = entry.value
    match entry.kind:
        case "survey":
            counts = ((len(value.targets), "target"), (len(value.constraints), "tape measurement"))
            return ", ".join(_counted(*one) for one in counts if one[0])
        case "lens":
            return f"{value.width} × {value.height} px, f = {figure(value.f, 'px')}"
        case "setting" if value is None:
            return "Not given"
        case "setting" if entry.name == "region":
            return f"{figure(shape_of(value).area, 'm²', 2)}, {_counted(len(value), 'corner')}"
        case "setting":
            return (
                _counted(len(value), "area") if entry.name in _POLYGONS else setting_text(entry.name, value)
            )
    return entry.text


def _counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"


def typed_times(entry: Entry, zone: str) -> list[tuple[str, str]]:
    """The date and the time of day of its start and its end, as a form has them. Whole days have no time."""

    def fields(moment: datetime | None, blank: time | None) -> tuple[str, str]:
        if moment is None:
            return "", ""
        local = moment.astimezone(ZoneInfo(zone))
        return f"{local:%Y-%m-%d}", "" if local.time() == blank else f"{local:%H:%M:%S}"

    is_span = entry.end is not None and entry.kind != "note"
    return [fields(entry.time, time.min if is_span else None), fields(entry.end, time.max)]


def span(entry: Entry, zone: str) -> str:
    if entry.time is None:
        return "From the start"
    ends = [
        short_time(moment, zone) if clock else f"{moment.astimezone(ZoneInfo(zone)):%-d %b %Y}"
        for moment, (_, clock) in zip((entry.time, entry.end), typed_times(entry, zone), strict=True)
        if moment
    ]
    return " to ".join(dict.fromkeys(ends))


def setting_text(name: str, value: Any) -> str:
    if value is None:
        return ""
    if name == "region" or name in _POLYGONS:
        polygons = [value] if name == "region" else value
        return "\n\n".join("\n".join(f"{x}, {y}" for x, y in polygon) for polygon in polygons) or "none"
    return (", ".join(value) or "none") if name == "masks" else str(value)


def typed_setting(name: str, text: str) -> Any:
    """As `site.toml` would have it."""
    if not text:
        raise RefusedError("give the setting's value")
    if name in (*_POLYGONS, "masks") and text.casefold() == "none":
        return []
    if name in _POLYGONS:
        return [typed_polygon(part) for part in re.split(r"\n\s*\n", text)]
    if name == "region":
        return typed_polygon(text)
    if name == "masks":
        return text.replace(",", " ").split()
    if "." not in name:
        return text
    if isinstance(DEFAULTS.get(name), bool):
        return {"true": True, "false": False}.get(text.casefold(), text)
    try:
        return int(text) if text.isdecimal() else float(text.replace(",", "."))
    except ValueError:
        return text  # which its check refuses


def form_path(rig: Rig, entry: Entry) -> str:
    """Of the form for a new entry, filled in."""
    known = {"kind": entry.kind, "time": entry.time and entry.time.isoformat(), "subject": entry.name}
    return f"{rig_path(rig)}/history/new?{urlencode({name: one for name, one in known.items() if one})}"
