"""A site's named areas, such as wheel tracks or treatments, as GeoJSON."""

import json
import unicodedata
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

from shapely.geometry import mapping

from rillwatch_surface._errors import InputError
from rillwatch_surface.formats._control.polygon import geojson_polygon, load_json
from rillwatch_surface.formats._files.reading import understood
from rillwatch_surface.formats._files.text import MEGABYTE, plain_text, read_text
from rillwatch_surface.geometry import Polygon, shape_of, union_of

ZONES_FILE = "zones.geojson"
_LIMIT = 8 * MEGABYTE
_LONGEST_NAME = 80
_NO_FRAME = ("CRS84", "4326")  # programs write these for a layer that has none


def _name(feature: dict[str, object]) -> str:
    properties = feature.get("properties")
    given = {key.lower(): value for key, value in properties.items()} if isinstance(properties, dict) else {}
    name = given.get("name")
    text = " ".join(plain_text(str(name)).split()) if isinstance(name, str | int | float) else ""
    if (
        not text
        or len(text) > _LONGEST_NAME
        or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in text)
    ):
        raise ValueError(f"it needs the property `name`, of up to {_LONGEST_NAME} printable characters")
    return text


def _check_frame(document: dict[str, object], crs: str | None) -> None:
    match document:
        case {"crs": {"properties": {"name": str(name)}}} if crs and crs.startswith("EPSG:"):
            code = name.rpartition(":")[2]
            if "EPSG" in name and code not in (*_NO_FRAME, crs.removeprefix("EPSG:").partition("+")[0]):
                raise ValueError(f"it is in EPSG:{code[:20]}. Save it in the site's {crs}")


def read_zones(path: Path, crs: str | None = None) -> dict[str, Polygon]:
    """Polygons by their property `name`, in metres in the site's frame.

    Features of one name make one zone. A file that states another frame than `crs` is refused.
    """
    text, parts, where = read_text(Path(path), _LIMIT), defaultdict(list), ""
    try:
        if not isinstance(document := load_json(text), dict):
            raise ValueError("it is not GeoJSON")
        _check_frame(document, crs)
        features = document.get("features", [document])
        if not isinstance(features, list) or not all(isinstance(one, dict) for one in features):
            raise ValueError("its `features` are not those of GeoJSON")
        for number, feature in enumerate(features, 1):
            where = f"feature {number}: "
            parts[_name(feature)].append(geojson_polygon(feature))
    except (ValueError, OverflowError, RecursionError) as error:
        raise InputError(Path(path), f"holds no zones: {where}{error}") from None
    understood(path, format="GeoJSON", kind="zones", count=len(parts))
    return {name: union_of(parts[name]) for name in sorted(parts)}


def write_zones(path: Path, zones: Mapping[str, Polygon], crs: str | None = None) -> None:
    """As `read_zones` and a GIS read them."""
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": mapping(shape_of(polygon))}
        for name, polygon in sorted(zones.items())
    ]
    frame = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    Path(path).write_text(json.dumps({"type": "FeatureCollection", **frame, "features": features}), "utf-8")
