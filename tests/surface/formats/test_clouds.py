import laspy
import numpy as np
import pytest

from rillwatch_surface import InputError, read_cloud, read_polygon

POINTS = (np.random.default_rng(0).uniform(0, 9, (2000, 3)) + np.array([412000, 5660000, 250])).round(4)
SIGMAS = np.tile(np.float32([0.001, 0.002, 0.004]), (2000, 1))


def write_las(path):
    header = laspy.LasHeader(point_format=6)
    header.scales, header.offsets = [1e-4] * 3, POINTS.min(0).round()
    header.add_extra_dims([laspy.ExtraBytesParams(f"Sigma {axis}", "f4") for axis in "XYZ"])
    cloud = laspy.LasData(header)
    cloud.xyz = POINTS
    cloud["Sigma X"], cloud["Sigma Y"], cloud["Sigma Z"] = SIGMAS.T
    cloud.write(path)


def write_ply(path, form):
    properties = [f"double {axis}" for axis in "xyz"] + [f"float scalar_s{axis}" for axis in "xyz"]
    header = f"ply\nformat {form} 1.0\nelement vertex 2000\n" + "".join(f"property {p}\n" for p in properties)
    header += "element face 0\nproperty list uchar int vertex_indices\nend_header"
    if form == "ascii":
        np.savetxt(path, np.hstack([POINTS, SIGMAS]), "%.4f", header=header, comments="", newline="\r\n")
    else:
        records = np.zeros(2000, np.dtype("3f8,3f4").newbyteorder(">" if "big" in form else "<"))
        records["f0"], records["f1"] = POINTS, SIGMAS
        path.write_bytes(header.encode() + b"\n" + records.tobytes())


def write_text(path, delimiter=" ", decimal=".", encoding="utf-8"):
    rows = [["//X", "Y", "Z", "sx", "sy", "sz"], *np.char.mod("%.4f", np.hstack([POINTS, SIGMAS]))]
    path.write_text(
        "Scan 1\n" + "\n".join(map(delimiter.join, rows)).replace(".", decimal), encoding=encoding
    )


WRITERS = {
    "a.las": write_las,
    "a.laz": write_las,
    "text.ply": lambda path: write_ply(path, "ascii"),
    "little.ply": lambda path: write_ply(path, "binary_little_endian"),
    "big.PLY": lambda path: write_ply(path, "binary_big_endian"),
    "a.xyz": write_text,
    "german.csv": lambda path: write_text(path, ";", ",", "utf-8-sig"),
    "wide.txt": lambda path: write_text(path, "\t", encoding="utf-16"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_points_and_precisions(tmp_path, name):
    WRITERS[name](tmp_path / name)
    cloud = read_cloud(tmp_path / name)
    np.testing.assert_allclose(cloud.points, POINTS, rtol=0, atol=1e-6)
    np.testing.assert_allclose(cloud.precision, SIGMAS, atol=1e-8)


@pytest.mark.parametrize("name", ["a.las", "a.laz", "text.ply", "little.ply"])
@pytest.mark.parametrize("kept", [2, 60, 5000])
def test_a_truncated_cloud_is_refused(tmp_path, name, kept):
    path = tmp_path / name
    WRITERS[name](path)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match=f"{name}: cannot be read as points"):
        read_cloud(path)


def test_colours_after_unnamed_coordinates_are_not_taken_for_precisions(tmp_path):
    (tmp_path / "a.xyz").write_text("1 2 3 255 0 0\nnan 2 3 0 0 0\n4 5 6 0 9 0\n")
    cloud = read_cloud(tmp_path / "a.xyz")
    assert (cloud.points.tolist(), cloud.precision) == ([[1, 2, 3], [4, 5, 6]], None)


@pytest.mark.parametrize(
    "text",
    [
        "[[0, 0], [2.5, 0], [0, 1]]",
        '{"features": [{"geometry": {"coordinates": [[[0,0,9], [2.5,0,9], [0,1,9], [0,0,9]]]}}]}',
        "Rechtswert;Hochwert\n0;0\n2,5;0\n0;1",
    ],
)
def test_a_polygon_may_be_a_list_geojson_or_a_table(tmp_path, text):
    (tmp_path / "plot").write_text(text)
    assert read_polygon(tmp_path / "plot") == ((0, 0), (2.5, 0), (0, 1))


@pytest.mark.parametrize(
    ("name", "place"),
    [("a.las", "records"), ("a.las", "long records"), ("a.laz", "chunks"), ("a.laz", "chunk size")],
)
def test_a_count_that_the_file_cannot_hold_is_refused_and_not_believed(tmp_path, name, place):
    write_las(path := tmp_path / name)
    data = bytearray(path.read_bytes())
    points_at = int.from_bytes(data[96:100], "little")
    at = {
        "records": 100,
        "long records": 243,
        "chunks": int.from_bytes(data[points_at : points_at + 8], "little") + 4,
        "chunk size": data.find(b"laszip encoded") + 52 + 12,
    }[place]
    data[at : at + 4] = b"\xff\xff\xff\x7f"
    path.write_bytes(data)
    with pytest.raises(InputError, match="corrupt"):
        read_cloud(path)
