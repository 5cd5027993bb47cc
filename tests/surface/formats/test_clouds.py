import laspy
import numpy as np
import pytest

from rillwatch_surface import InputError, read_cloud, read_polygon, readings

POINTS = (np.random.default_rng(0).uniform(0, 9, (2000, 3)) + np.array([412000, 5660000, 250])).round(4)
SIGMAS = np.tile(np.float32([0.001, 0.002, 0.004]), (2000, 1))


def write_las(path, step=1e-4):
    header = laspy.LasHeader(point_format=6)
    header.scales, header.offsets = [step] * 3, POINTS.min(0).round()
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
    [
        ("a.las", "records"),
        ("a.las", "long records"),
        ("a.laz", "chunks"),
        ("a.laz", "chunk size"),
        ("a.laz", "layer"),
    ],
)
def test_a_count_that_the_file_cannot_hold_is_refused_and_not_believed(tmp_path, name, place):
    write_las(path := tmp_path / name)
    data = bytearray(path.read_bytes())
    points_at = int.from_bytes(data[96:100], "little")
    at = {
        "records": 100,
        "layer": points_at + 8 + int.from_bytes(data[105:107], "little") + 8,
        "long records": 243,
        "chunks": int.from_bytes(data[points_at : points_at + 8], "little") + 4,
        "chunk size": data.find(b"laszip encoded") + 52 + 12,
    }[place]
    data[at : at + 4] = b"\xff\xff\xff\x7f"
    path.write_bytes(data)
    with pytest.raises(InputError, match="corrupt"):
        read_cloud(path)


FEW = POINTS[:30] - [412000, 5660000, 0]


@pytest.mark.parametrize("times", [1, 40], ids=["careful", "quick"])
@pytest.mark.parametrize(
    ("header", "form", "metres"),
    [
        ("{count}", "{x} {y} {z} -1200 90 80 70", 1),
        ("//X,Y,Z,R\n{count}", "{x},{y},{z},9", 1),
        ("", "{n} {x} {y} {z}", 1),
        ("", "{n}7;{x};{y};{z};20", 1),
        ("", "P{n},{x},{y},{z}", 1),
        ("x (in),y (in),z (in)", "{x},{y},{z}", 0.0254),
        ("No x_cm y_cm z_cm", "{n} {x} {y} {z}", 0.01),
        ("x,y,z\nft,ft,ft", "{x},{y},{z}", 0.3048),
        ("x,y,z", "{x} mm,{y} mm,{z} mm", 0.001),
        ("5.5 5.5 -9999\n6.5 5.5 -32767\n0 0 0", "{x} {y} {z}", 1),
    ],
)
def test_counts_numbers_units_and_codes_in_text_are_used_for_what_they_are(
    tmp_path, header, form, metres, times
):
    points = np.tile(FEW, (times, 1))
    rows = (form.format(n=n, x=x, y=y, z=z) for n, (x, y, z) in enumerate((points / metres).tolist(), 1))
    (tmp_path / "a").write_text("\n".join([header.format(count=len(points)), *rows]) + "\n")
    np.testing.assert_allclose(read_cloud(tmp_path / "a").in_metres().points, points)


def test_a_grid_of_whole_numbers_with_a_fourth_column_is_not_numbered(tmp_path):
    (tmp_path / "a").write_text("".join(f"{x} {y} 0.5 0.25\n" for y in range(4) for x in range(40)))
    assert read_cloud(tmp_path / "a").points.max(0).tolist() == [39, 3, 0.5]


def test_precisions_take_the_unit_of_their_points(tmp_path):
    (tmp_path / "a").write_text("x (cm),y (mm),z (cm),sx,sy,sz (mm)\n100,2000,300,0.1,0.2,4\n")
    cloud = read_cloud(tmp_path / "a").in_metres()
    assert [*cloud.points[0], *cloud.precision[0]] == pytest.approx([1, 2, 3, 0.001, 0.002, 0.004])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"x (rods),y,z\n1,2,3\n", "unit 'rods' is not known"),
        (b"2\n1\n" + b"0 0 0\n" * 4 + b"1 0 0 0\n" * 4 + b"1 2 3 0.5\n", "PTX scan.*CloudCompare"),
        (b"# made\nv 1 2 3\nv 4 5 6\nf 1 2 1\n", "OBJ mesh"),
        (b"# .PCD v0.7\nFIELDS x y z\n", "PCD"),
        (b"CCB2\x30\0\0\0", "CloudCompare's own"),
        (b"DSAA\n2 2\n0 1\n0 1\n0 1\n", "Surfer grid.*gdal_translate"),
        (bytes(range(256)), "binary data of no known format"),
    ],
)
def test_what_is_not_read_is_named(tmp_path, content, cause):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_cloud(tmp_path / "a")


def test_the_scans_of_an_e57_file_are_moved_by_their_poses(tmp_path):
    pye57 = pytest.importorskip("pye57")
    path, shift = tmp_path / "a", np.array([412000.0, 5660000, 0])
    fields = {f"cartesian{axis}": FEW[:, n].copy() for n, axis in enumerate("XYZ")}
    with pye57.E57(str(path), "w") as file:
        file.write_scan_raw(
            fields | {"cartesianInvalidState": np.int8(np.arange(30) >= 20)}, translation=shift
        )
        file.write_scan_raw(fields, rotation=np.sqrt([0.5, 0, 0, 0.5]))
    expected = np.vstack([FEW[:20] + shift, FEW[:, [1, 0, 2]] * [-1, 1, 1]])
    np.testing.assert_allclose(read_cloud(path).points, expected, atol=1e-4, rtol=0)
    path.write_bytes(path.read_bytes()[:1500])
    with pytest.raises(InputError, match="E57 file is truncated or corrupt"):
        read_cloud(path)
    assert path.exists()


@pytest.mark.parametrize(("step", "warned"), [(0.01, True), (0.001, False)])
def test_a_las_file_in_centimetres_is_warned_of(tmp_path, step, warned):
    write_las(tmp_path / "a.las", step)
    with readings() as read:
        read_cloud(tmp_path / "a.las")
    assert ("rounded to 10 mm" in " ".join(read[0].warnings)) is warned


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        (
            '{"type": "Polygon", "coordinates": [[[0,0],[9,0],[0,9]], [[0,0],[9,0],[0,9]]]}',
            "encloses no area",
        ),
        ('{"features": [{"geometry": null}, {"geometry": null}]}', "must be a polygon"),
        ('{"coordinates": [[[13.1,51],[13.1001,51],[13.1,51.0001]]]}', "in degrees"),
    ],
)
def test_geojson_that_is_not_one_outline_in_metres_is_named_for_what_it_is(shape, cause):
    with pytest.raises(InputError, match=cause):
        read_polygon(shape)


def test_packed_points_that_unpack_to_elsewhere_are_warned_of(tmp_path):
    write_las(path := tmp_path / "a.laz")
    data = bytearray(path.read_bytes())
    data[int.from_bytes(data[96:100], "little") + 8 + 3] ^= (
        0x10  # in the x of the first, from which all count
    )
    path.write_bytes(data)
    with readings() as read:
        read_cloud(path)
    assert read[0].warnings == ("2,000 points lie outside the bounds in its header, so it may be damaged",)
