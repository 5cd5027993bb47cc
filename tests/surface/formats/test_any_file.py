"""Seeded properties that hold for every reader."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rillwatch_surface import InputError, Target, read_cloud, read_polygon, read_raster
from rillwatch_surface.formats._control.constraints import read_constraints, read_distances
from rillwatch_surface.formats._control.marks import read_gcp_list
from rillwatch_surface.formats._control.survey import read_targets
from rillwatch_surface.formats._photos.exif import read_exif
from rillwatch_surface.formats._photos.photo import read_pixels
from tests.surface.formats.sites import write_photo

SAMPLES = {
    "distances": (read_distances, "from,to,length,sigma,role\n1,2,1.002,0.0005,control\n2,3,0.75,,check\n"),
    "constraints": (read_constraints, "kind,targets,value\nheight,1+2,0.125\nlevel,1+3+4,\n"),
    "gcp list": (read_gcp_list, "EPSG:4326\n15 51 250 10.5 20 a.jpg p1\n15.0001 51 251 1 2 b.jpg\n"),
    "polygon": (read_polygon, '{"coordinates": [[[0.5, 0], [6, 0], [6, 8], [0.5, 0]]]}'),
    "points": (read_cloud, "x y z sz\n1.5 2 3 0.002\n4 5.25 6 0.001\n"),
    "PLY": (
        read_cloud,
        "ply\nformat ascii 1.0\nelement vertex 1\n"
        "property double x\nproperty double y\nproperty double z\nend_header\n1.5 2 3\n",
    ),
    "ASCII grid": (read_raster, "ncols 2\nnrows 1\nxllcorner 5\nyllcorner 6\ncellsize 0.5\n1.5 2\n"),
    "photo": (lambda path: (read_exif(path), read_pixels(path)), None),
}
SPLINTERS = st.binary(max_size=4) | st.text('",;\n -.e9[', max_size=4).map(str.encode)
TENTHS_OF_A_MILLIMETRE = st.integers(-(10**11), 10**11).map(lambda steps: steps / 10**4)


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path, kind):
    (reader, text), path = SAMPLES[kind], tmp_path / "file"
    whole = text.encode() if text else write_photo(path, tags={0x8769: {0x920A: 18.0}}).read_bytes()
    path.write_bytes(whole)
    reader(path)

    @given(st.integers(0, len(whole)), st.integers(0, 9), SPLINTERS)
    def check(at, removed, inserted):
        path.write_bytes(whole[:at] + inserted + whole[at + removed :])
        try:
            reader(path)
        except InputError as error:
            assert error.file == str(path) and error.cause

    with np.errstate(all="ignore"):
        check()


def test_any_survey_reads_back_from_any_dialect(tmp_path):
    @given(
        st.dictionaries(
            st.from_regex(r"00[0-9]|P[a-zäß]{0,3}[ ,;]?[0-9]{1,3}b", fullmatch=True),
            st.tuples(*[TENTHS_OF_A_MILLIMETRE] * 3),
            min_size=3,
            max_size=6,
        ),
        st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
        st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        st.sampled_from(
            [[], [["ID", "EASTING", "northing", "Höhe"]], [["Plot A"], [], ["label", "x", "y", "z"]]]
        ),
    )
    def check(places, signs, encoding, top):
        rows = [[label, *(f"{one:.4f}".replace(".", signs[1]) for one in at)] for label, at in places.items()]
        csv.writer(text := io.StringIO(), delimiter=signs[0]).writerows(top + rows)
        (tmp_path / "a").write_bytes(text.getvalue().encode(encoding))
        assert read_targets(tmp_path / "a") == tuple(Target(label=k, position=v) for k, v in places.items())

    check()
