"""Lines and polygons as GeoJSON, in the site's own frame."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path

import shapely
from pydantic_core import to_jsonable_python

from rillwatch_surface.exports._provenance import writing

_LOCAL = 'LOCAL_CS["local",UNIT["metre",1]]'  # without one, a reader would take the metres for degrees


def write_features(
    path: Path, features: Iterable[tuple[shapely.Geometry, Mapping[str, object]]], crs: str | None
) -> None:
    """Each is a shape with its properties. The frame is named as GDAL reads it."""
    collection = {
        "type": "FeatureCollection",
        "crs": {"type": "name", "properties": {"name": crs or _LOCAL}},
        "features": [
            {"type": "Feature", "properties": properties, "geometry": shapely.geometry.mapping(shape)}
            for shape, properties in features
        ],
    }
    with writing(path) as scratch:
        scratch.write_text(json.dumps(to_jsonable_python(collection, inf_nan_mode="null")) + "\n", "utf-8")
