"""Control as GNSS receivers, total stations and other programs write it."""

import io
import zipfile

import pytest

from rillwatch_surface import (
    InputError,
    lens_camera,
    read_site,
    readings,
    site_file_kind,
    write_lens,
    write_targets,
)
from rillwatch_surface.formats._control.constraints import read_distances
from rillwatch_surface.formats._control.survey import read_targets
from tests.surface.formats.sites import LENS, TARGETS, write_photo, write_site

PLACES = [
    (1000.125, 2000.5, 50.25),
    (1006.5, 2000.25, 50.5),
    (1006.25, 2008.125, 51.125),
    (1000.5, 2008.75, 51.0),
]


def survey(header, form, metres=1):
    rows = (
        form.format(n=n, **{axis: value / metres for axis, value in zip("xyz", place, strict=True)})
        for n, place in enumerate(PLACES, 1)
    )
    return "\n".join([header, *rows]).lstrip("\n") + "\n"


@pytest.fixture
def read(tmp_path):
    def read(text, reader=read_targets):
        (tmp_path / "a").write_text(text, encoding="utf-8")
        with readings() as said:
            found = reader(tmp_path / "a")
        read.warnings = " ".join(said[0].warnings)
        return found

    return read


def assert_placed(targets):
    assert [one.label for one in targets] == ["1", "2", "3", "4"]
    assert [one.position for one in targets] == [pytest.approx(place, abs=2e-4, rel=0) for place in PLACES]


GSI = "*11{n:04}+{n:016} 81..1{0}+{x:016.0f} 82..1{0}+{y:016.0f} 83..1{0}+{z:016.0f} 71....+000000000000POLE"
SDR = "00NMSDR33 V04-04.02    01-Jan-24 00:00 {}\n10NMJOB1            121111"


@pytest.mark.parametrize(
    ("header", "form", "metres"),
    [
        ("id,x (in),y (in),z (in)", "{n},{x},{y},{z}", 0.0254),
        ("id,x_ft,y_ft,z_ft", "{n},{x},{y},{z}", 0.3048),
        ("id,x_us_ft,y (ftUS),Height (NAVD88) [US survey feet]", "{n},{x},{y},{z}", 1200 / 3937),
        ("id,x/dm,y/dm,z in dm", "{n},{x},{y},{z}", 0.1),
        ("id,x_utm,y_utm,Elevation (m a.s.l.)", "{n},{x},{y},{z}", 1),
        ("id,x,y,z\n,yd,yd,yd", "{n},{x},{y},{z}", 0.9144),
        ("id,x,y,z,unit", "{n},{x},{y},{z},cm", 0.01),
        ("Units: feet\nid,x,y,z", "{n},{x},{y},{z}", 0.3048),
        ("", "{n},{x} cm,{y} cm,{z}cm", 0.01),
        ("Piquet,Abscisse (cm),Ordonnée (cm),Cote (cm)", "{n},{x},{y},{z}", 0.01),
        ("# CoordinateSystem: Local Coordinates (mm)\n#Label,X,Y,Z", "{n},{x},{y},{z}", 0.001),
        (
            '# CoordinateSystem: LOCAL_CS["Local",LOCAL_DATUM["L",0],UNIT["foot",0.3048]]\n#Label,X,Y,Z',
            "{n},{x},{y},{z}",
            0.3048,
        ),
        ("", "{n},{x},{y},{z},iron pin", 1),
        ("", "{n},{x},{y},{z},1", 1),
        ("", "{n},{x},{y},{z},1.8", 1),
        ("id,xmm,ymm,zmm,use", "{n},{x},{y},{z},yes", 0.001),
        ("", "{n},{x},{y},{z},101.0,pole", 1),
        ("", "{n},20,{x},{y},{z}", 1),
        ("", "{n},pole,{x},{y},{z}", 1),
        ("", "{x},{y},{z},{n}", 1),
        ("id,code,x,y,z,type", "{n},20,{x},{y},{z},pole", 1),
        ("id,x,y,z,accuracy", "{n},{x},{y},{z},20", 1),
        ("id,x,y,z,sigma", "{n},{x},{y},{z},-9999", 1),
        ("*410001+0000000000000JOB", GSI.replace("{0}", "0"), 0.001),
        ("", GSI.replace("{0}", "6"), 0.0001),
        ("", GSI.replace("{0}", "7"), 0.0001 * 0.3048),
        ("", GSI.replace("{0}", "0").replace("016", "08").replace("00000000POLE", "POLE")[1:], 0.001),
        (SDR.format(113111), "08KI{n:>16}{y:<16.4f}{x:<16.4f}{z:<16.4f}POLE", 1),
        (SDR.format(123121), "08TP{n:016}{x:016.4f}{y:016.4f}{z:016.4f}", 0.3048),
        (SDR.format(113111).replace("33", "20"), "08CO{n:04}{y:<10.3f}{x:<10.3f}{z:<10.3f}", 1),
    ],
)
def test_coordinates_are_the_same_in_any_unit_and_beside_any_other_columns(read, header, form, metres):
    targets = read(survey(header, form, metres))
    assert_placed(targets)
    assert {(one.sigmas, one.role) for one in targets} == {((0.002,) * 3, "control")}


@pytest.mark.parametrize(
    ("header", "more"),
    [
        ("Easting RMS,Northing RMS,Elevation RMS,Lateral RMS", "0.01,0.01,0.03,0.014"),
        ("HRMS,VRMS,PDOP", "0.01,0.03,1.8"),
        ("Accuracy Horz (cm),Accuracy Vert (cm)", "1,3"),
        ("sd_e,sd_n,sd_h", "0.01,0.01,0.03"),
        ("Accuracy_X/Y/Z_(m),Error_(m)", "0.01/0.01/0.03,0.5"),
        ("sigma,sigma_z", "10 mm,30 mm"),
        (None, "0.01,0.03"),
        (None, "20,0.01,0.01,0.03,FIX"),
    ],
)
def test_a_height_keeps_an_accuracy_of_its_own(read, tmp_path, header, more):
    targets = read(survey(f"id,x,y,z,{header}" if header else "", "{n},{x},{y},{z}," + more))
    assert [one.sigmas for one in targets] == [pytest.approx((0.01, 0.01, 0.03))] * 4
    write_targets(tmp_path / "b", targets)
    assert read_targets(tmp_path / "b") == targets


@pytest.mark.parametrize(
    ("header", "form", "warning"),
    [
        ("", "{n},{x},{y},{z},20", "column 5 holds codes"),
        ("id,x,y,z,sigma", "{n},{x},{y},{z},20", "no survey has the σ of line 2"),
        ("id,x,y,z,sigma", "{n},{x},{y},{z},2", "a metre or more"),
        ("id,x,y,z,Solution status", "{n},{x},{y},{z},FLOAT", "not fixed"),
        ("id,x,y,z (cm)", "{n},{x},{y},{z}", "only some of x, y and z"),
        ("id,x,y,z\nlevel,,,50.0", "{n},{x},{y},{z}", "left out level"),
    ],
)
def test_what_is_not_used_or_not_sure_is_said(read, header, form, warning):
    assert len(read(survey(header, form))) == 4
    assert warning in read.warnings


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (survey("id,x (cubits),y,z", "{n},{x},{y},{z}"), "unit 'cubits' is not known"),
        (survey("id,x_chains,y_chains,z", "{n},{x},{y},{z}"), "unit 'chains' is not known"),
        (survey("id,x,y,z (mm/100)", "{n},{x},{y},{z}"), "unit 'mm/100' is not known"),
        (survey("id,x,y,z,sigma (ppm)", "{n},{x},{y},{z},0.5"), "unit 'ppm' is not known"),
        (survey("id,x,y,z,units", "{n},{x},{y},{z},links"), "unit 'links' is not known"),
        (survey("", "{x},{y},{z}"), "labels are missing"),
        (survey("", "{n},{x},{y},{z},0.002,chek"), "must be control or check"),
        ("110001+00000001 21.322+03496940 22.322+09364360 31..00+00030485", "only angles and distances"),
        ("110001+00000001 81..10+01000125 82..10+020005", "cut off"),
        ('<?xml version="1.0"?>\n<LandXML><CgPoints/></LandXML>', "is LandXML, .* Export its points as CSV"),
        ('<JOBFile jobName="a">', "Trimble JobXML"),
        ("JB,NMplot,DT06-10-2023,TM10:00:00\nSP,PN1,N 5.0,E 6.0,EL7.0", "RW5"),
        ("  0\nSECTION\n  2\nHEADER\n", "DXF"),
    ],
)
def test_an_unknown_unit_or_a_format_that_is_not_read_is_named(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize("blank", ["", "NaN", "n/a", "-9999", "-999.000", "9999", "0"])
def test_a_target_without_a_height_is_control_in_plan(read, tmp_path, blank):
    *known, plan = targets = read(
        survey("id,x,y,z,sigma", "{n},{x},{y},{z},0.003").replace(",51.0,", f",{blank},")
    )
    assert (plan.plan_only, plan.role, plan.sigmas) == (True, "control", (0.003, 0.003, pytest.approx(0.85)))
    assert plan.position == pytest.approx(PLACES[3], abs=0.1, rel=0)
    assert not any(one.plan_only for one in known) and "the height of 4 is not known" in read.warnings
    assert "vertical" not in read.warnings
    write_targets(tmp_path / "b", targets)
    assert read_targets(tmp_path / "b") == targets


@pytest.mark.parametrize("header", ["", "label,east,north"])
def test_a_survey_in_plan_alone_is_read_with_a_warning_about_the_vertical(read, header):
    targets = read(survey(header, "{n},{x},{y}"))
    assert [one.position for one in targets] == [(x, y, 0) for x, y, _ in PLACES]
    assert all(one.plan_only for one in targets) and "the vertical is not fixed" in read.warnings


def test_the_limit_counts_rows_of_values(read):
    assert len(read("label,x,y,z\n" + "".join(f"p{n},{n % 50},{n // 50},0\n" for n in range(2000)))) == 2000


@pytest.mark.parametrize(
    "text",
    [
        "1, 2, 0,133",
        "1 2 0,133",
        "1;2;0,133",
        "1,2,133 mm",
        "1, 2, 13,3 cm",
        "1,2,133,mm",
        "from,to,length_cm\n1,2,13.3",
        "1,2,0.133,7",
    ],
)
def test_a_length_is_the_same_however_it_is_typed(read, text):
    (length,) = read(text, read_distances)
    assert (length.labels, length.value, length.sigma) == (("1", "2"), pytest.approx(0.133), 0.0005)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2,1,002", "1,002 has a decimal comma"),
        ("from,to,length\n1,2,0,133", "decimal commas"),
        ("1,2,133\n2,3,132\n1,3,131", "look like millimetres"),
        ("1,2,133\n2,3,0.132\n1,3,0.131", "some in millimetres"),
    ],
)
def test_a_slip_in_a_length_is_named(tmp_path, text, cause):
    (tmp_path / "distances.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_site(tmp_path)


@pytest.mark.parametrize(
    ("first", "crs"),
    [
        ("WGS84 UTM33N", 32633),
        ("UTM 33 North", 32633),
        ("utm33s", 32733),
        ("ETRS89 / UTM zone 33N,,,", 25833),
    ],
)
def test_a_gcp_list_under_any_name_finds_its_zone_and_photos_without_their_suffix(tmp_path, first, crs):
    write_photo(tmp_path / "images/IMG_1.JPG")
    (tmp_path / "gcps.txt").write_text(survey(first, "41{x} 565{y} {z} 10 2{n} img_1 p{n}"))
    site = read_site(tmp_path)
    assert (site.settings.crs, site.marks["images/IMG_1.JPG"]["p4"]) == (f"EPSG:{crs}", (10, 24))


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (TARGETS, "targets"),
        ("1,0,0,0\n2,1,0,0\n3,0,1,0", "targets"),
        (survey("", GSI.replace("{0}", "0")), "targets"),
        (survey("EPSG:25833", "{x} {y} {z} 1 2 a.jpg"), "gcp_list"),
        (survey("Mercator", "{x} {y} {z} 1 2 a.jpg"), "gcp_list"),
        ("1,2,0.133,0.001\n2,3,0.132,0.001\n1,3,0.131,0.001", "distances"),
        ("von;nach;Strecke\nA;B;1,2", "distances"),
        ("level,1+2+3", "constraints"),
        ("image,label,x,y\na,1,2.5,3.5", "marks"),
        ("a.jpg,1,2.5,3.5", "marks"),
        ('name = "a"', "site"),
        ("<calibration><f>1</f></calibration>", "lens"),
        ("%YAML:1.0\n---\n", "lens"),
    ],
)
def test_a_sites_file_is_known_by_its_content(tmp_path, text, kind):
    (tmp_path / "download (3)").write_text(text, encoding="utf-8")
    assert site_file_kind(tmp_path / "download (3)") == kind


def test_an_archive_is_not_called_a_workbook(tmp_path):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("targets.csv", TARGETS)
    (tmp_path / "targets.zip").write_bytes(data.getvalue())
    with pytest.raises(InputError, match=r"targets.zip: is a ZIP archive, .* Unpack it"):
        read_site(tmp_path)


@pytest.mark.parametrize(
    "name", ["cam1 (1).xml", "Cam1.xml", "CAM1 - Copy (2).XML", "cam1.xml.txt", "cam1 copy.yaml"]
)
def test_a_renamed_lens_file_is_still_its_cameras(name):
    assert lens_camera(name, ["cam1", "cam2"]) == "cam1"
    assert lens_camera("cam10.xml", ["cam1"]) == "cam10"


def test_a_copy_of_a_lens_file_is_no_new_camera(tmp_path):
    site = write_site(tmp_path / "site")
    (site / "calibration/cam2.xml").rename(site / "calibration/Cam2 (1).xml")
    write_lens(site / "calibration/cam1 (1).xml", LENS.resized(300, 200))
    assert read_site(site).lenses == {"cam1": LENS, "cam2": LENS}
