import json

import pytest

from rillwatch_surface import InputError, read_site
from rillwatch_surface.formats import read_zones, write_site
from rillwatch_surface.geometry import shape_of
from tests.server.rigs import write_site as write_small_site


def square(x, y, side):
    return [[x, y, 0], [x + side, y, 0], [x + side, y + side, 0], [x, y + side, 0], [x, y, 0]]


def feature(name, *rings):
    return {
        "type": "Feature",
        "properties": {"Name": name},
        "geometry": {"type": "Polygon", "coordinates": rings},
    }


def test_a_sites_zones_keep_their_holes_and_parts_when_it_is_written_back(tmp_path):
    features = [feature("Süd", square(0, 0, 2), square(0.5, 0.5, 1)), feature(7, square(0, 3, 1))]
    features.append(feature("Süd\xa0", square(3, 0, 1)))
    (write_small_site(tmp_path / "site") / "zones.geojson").write_text(json.dumps({"features": features}))
    write_site(tmp_path / "copy", read_site(tmp_path / "site"))
    zones = read_site(tmp_path / "copy").zones
    assert {name: shape_of(polygon).area for name, polygon in zones.items()} == {"7": 1, "Süd": 4}


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (
            {"features": [feature("a", square(0, 0, 1)), feature(None, square(0, 0, 1))]},
            "feature 2: it needs",
        ),
        (feature("a", square(13.1, 51, 0.0001)), "in degrees"),
        (
            feature("a", square(0, 0, 1)) | {"crs": {"properties": {"name": "urn:ogc:def:crs:EPSG::25832"}}},
            "25833",
        ),
        ([square(0, 0, 1)], "not GeoJSON"),
    ],
)
def test_zones_that_would_lie_elsewhere_or_have_no_name_are_refused(tmp_path, document, cause):
    (path := tmp_path / "zones.geojson").write_text(json.dumps(document))
    with pytest.raises(InputError, match=cause):
        read_zones(path, "EPSG:25833")
