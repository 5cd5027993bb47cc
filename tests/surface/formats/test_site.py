import re
from datetime import datetime
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rillwatch_surface import Datum, InputError, Settings, Target, read_site
from rillwatch_surface.formats import check_settings, read_changed_settings
from rillwatch_surface.formats._control.survey import read_targets
from rillwatch_surface.formats._settings import read_settings
from tests.surface.formats.sites import LENS, TARGETS, write_photo, write_site

EXPECTED = (
    Target(label="007", position=(412000.125, 5660000.5, 250.25)),
    Target(label="Süd", position=(412006.5, 5660000.25, 250.5), sigma=0.001),
    Target(label="9", position=(412006.25, 5660008.125, 251.125)),
    Target(label="10", position=(412000.5, 5660008.75, 251), sigma=0.003, role="check"),
)
HEADER, BODY = TARGETS.split("\n", 1)
GERMAN = TARGETS.replace(",", ";").replace(".", ",")
REGION = "region = [[412001, 5660001], [412006, 5660001], [412006, 5660008]]"


@pytest.fixture
def site(tmp_path):
    return write_site(tmp_path / "site")


def refusal(site, name, text):
    (site / name).write_text(text, encoding="utf-8")
    with pytest.raises(InputError) as caught:
        read_site(site)
    assert caught.value.file == str(site / name)
    return caught.value.cause


def test_a_site_gives_its_settings_survey_and_lenses(site):
    read = read_site(site)
    assert (read.settings.name, read.settings.timezone) == ("Slope", "Europe/Berlin")
    assert read.targets == EXPECTED
    assert read.lenses == {"cam1": LENS, "cam2": LENS}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        TARGETS.replace("\n", "\r\n"),
        TARGETS.replace(",", "\t"),
        TARGETS.replace(",", "   "),
        TARGETS.replace(",", ", "),
        TARGETS.replace("\n", "\n,,,\n\n"),
        TARGETS.replace("role", "role,note").replace("control", "control,bolt; new"),
        GERMAN,
        GERMAN.replace(";", " "),
        "sep=;\n" + GERMAN.replace("412006,5", "412.006,5"),
        "Survey of 3 May, 2021\n\n" + TARGETS + "# measured twice\n",
        BODY,
        ";" + GERMAN.replace("\n", "\n;").split("\n", 1)[1].lstrip(";"),
        "Point ID  Easting (m)  Northing [m]  Elevation (m asl)  sigma  role\n" + BODY.replace(",", "  "),
        "#Label,X/Easting,Y/Northing,Z/Altitude,Accuracy_X/Y/Z_(m),role\n" + BODY,
        HEADER + "\n-,m,m,m,m\n" + BODY + "Total,1,2,3\n",
        "ID,Easting (m),NORTHING [m],Elevation,Accuracy,Type\n" + BODY,
        "Punkt,Rechtswert,Hochwert,Höhe,Genauigkeit,Rolle\n" + BODY,
        re.sub(r"(?m)^(.*?),(.*?),(.*?),", r"\3,\2,\1,", TARGETS),
        'ID,"Easting\n(m)","Northing\n\n(m)",z,sigma,role\n' + BODY,
        TARGETS.replace("sigma", "sigma_mm").replace("0.00", ""),
    ],
)
def test_a_survey_reads_the_same_however_it_was_saved(site, text, encoding):
    (site / "targets.csv").write_bytes(text.encode(encoding))
    assert read_site(site).targets == EXPECTED


@pytest.mark.parametrize(
    ("unit", "metres"), [("Millimeter", 0.001), ("in cm", 0.01), ("km", 1000), ("US ft", 0.30480061)]
)
def test_a_unit_in_a_heading_is_converted_however_it_is_spelt(tmp_path, unit, metres):
    (tmp_path / "a").write_text(f"label,x ({unit}),y [{unit}],z (m)\n1,100,200,3\n")
    [target] = read_targets(tmp_path / "a")
    assert target.position == pytest.approx((100 * metres, 200 * metres, 3), rel=1e-8)


def test_a_survey_may_be_a_workbook_with_labels_formatted_as_007_behind_a_sheet_of_notes(site):
    book = openpyxl.Workbook()
    book.active.append(HEADER.split(","))
    for target in EXPECTED:
        book.active.append([target.label, *target.position, target.sigma, target.role])
    book.active["A2"], book.active["A2"].number_format = 7, "000"
    book.create_sheet("Notes", 0).append(["Surveyed on 3 May 2021 with the total station"])
    (site / "targets.csv").unlink()
    book.save(site / "Targets.XLSX")
    assert read_site(site).targets == EXPECTED


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        (HEADER, "too few control targets: it has 0"),
        (TARGETS.replace("0.001,control", "0.001,check"), "too few control targets: it has 2"),
        (TARGETS + "9,412001,5660001,250\n", "line 6: duplicate label '9': line 4"),
        (TARGETS.replace("250.5", "abc"), "line 3: z is 'abc'"),
        (TARGETS.replace("412006.5", "nan"), "line 3: x is 'nan'"),
        (TARGETS.replace("250.5", "250,5"), "line 3: 7 values under 6 headings"),
        (TARGETS.replace("check", "chek"), "must be control or check"),
        (TARGETS.replace(",z,", ",depth,"), "no column for z"),
        ("a,13.30001,51.05001,250\nb,13.30009,51.05001,250\nc,13.30005,51.05008,251", "degrees"),
        ("a,0,0,0\nb,6000,0,100\nc,3000,8000,900", "millimetres"),
        ("Peg or bolt x y z\na 0 0 0\nb 1 0 0\nc 0 1 0", "more headings than values"),
        ("a,0,0,0\nb,1,1,1\nc,2,2,2", "on one line"),
        ("a;0;0;0\nb;1,250;0;0.5\nc;0;1,5;0", "'1,250' is ambiguous"),
    ],
)
def test_a_bad_survey_is_named_with_its_cause(site, text, cause):
    assert cause in refusal(site, "targets.csv", text)


@pytest.mark.parametrize("setting", [REGION, 'crs = "EPSG:25833"'])
def test_swapped_east_and_north_are_recognised(site, setting):
    (site / "site.toml").write_text(setting)
    assert read_site(site).targets == EXPECTED
    assert "swapped" in refusal(site, "targets.csv", TARGETS.replace("x,y", "y,x"))


@pytest.mark.parametrize("name", ["targets.csv", "calibration/cam2.xml"])
def test_a_missing_file_is_named(site, name):
    (site / name).unlink()
    with pytest.raises(InputError, match=f"{name}: the file is missing"):
        read_site(site)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("bulk_densty = 1.2", "Did you mean 'bulk_density'?"),
        ('timezone = "Europe/Berln"', "Did you mean 'Europe/Berlin'?"),
        ('masks = ["snov"]', "Did you mean 'snow'?"),
        ("cell = 5", "must be in metres"),
        ("bulk_density = 1260", "t/m³"),
        ("region = [[0, 0], [1, 1]]", "three corners"),
        ("region = [[0, 0], [1, 1], [1, 0], [0, 1]]", "region crosses itself"),
        ("region = [[0, 0], [4, 0], [0, 3], [1, 3]]", "region crosses itself"),
        ("region = []", "three corners"),
        ("cell = " + "9" * 400, "too large"),
        ('crs = "EPSG:4326"', "degree"),
        ('tillage = ["03/04/2021"]', "not a date"),
        ("tillage = 0001-01-01", "not a date"),
        ("region = [[0, 0], [1e308, 0], [0, 1]]", "too far out"),
        pytest.param("cell = " + "9" * 5000, "not valid TOML", id="endless digits"),
        ("[datum]\ncell = 0.005", "Move it above"),
        ("cell = 0,005", "line 1"),
        ("cell = 0.0001\n" + REGION, "cells"),
    ],
)
def test_a_bad_setting_is_named_with_its_cause(site, text, cause):
    assert cause in refusal(site, "site.toml", text)


def test_a_form_and_a_file_give_the_same_values_of_just_the_keys_that_they_name(tmp_path):
    over = Settings(name="Slope", timezone="Europe/Berlin", cell=0.01, m3c2_radius=0.1)
    (tmp_path / "site.toml").write_text("bulk_density\xa0= 1.35\ntillage = 2021-07-01")
    expected = {"bulk_density": 1.35, "tillage": (datetime.fromisoformat("2021-07-01T12:00+02:00"),)}
    assert read_changed_settings(tmp_path / "site.toml", over) == expected
    assert check_settings({"bulk_density": "1,35", "tillage": "2021-07-01"}, over) == expected
    assert check_settings({"m3c2_radius": None, "cell": None}, over) == {"m3c2_radius": 0.05, "cell": None}
    with pytest.raises(InputError, match=r"Settings: a region of 900 m by 900 m at cell = 0\.01"):
        check_settings({"region": [[0, 0], [900, 0], [0, 900]]}, over)


def test_every_setting_can_be_given_and_a_region_may_run_to_a_hole_and_back():
    assert check_settings(dict.fromkeys(vars(usual := Settings(name="a"))), usual) == vars(usual)
    keyhole = (0, 0), (9, 0), (9, 9), (0, 9), (0, 0), (3, 3), (3, 6), (6, 6), (6, 3), (3, 3)
    assert check_settings({"region": keyhole}, usual) == {"region": keyhole}


def test_tillage_dates_are_noon_in_the_sites_zone_and_sorted(site):
    (site / "site.toml").write_text(
        'timezone = "Europe/Berlin"\ntillage = [2021-07-01, "2021-01-05T08:30", 2021-09-01T06:00:00Z]'
    )
    expected = ["2021-01-05T08:30+01:00", "2021-07-01T12:00+02:00", "2021-09-01T06:00Z"]
    assert read_site(site).settings.tillage == tuple(map(datetime.fromisoformat, expected))


def test_settings_of_the_first_format_keep_their_meaning():
    triangle = ((0, 0), (1, 0), (0, 1))
    assert read_settings(Path(__file__).parent / "format1/site.toml", "unnamed") == Settings(
        name="Lower slope",
        timezone="Etc/GMT-1",
        region=((0, 0), (6, 0), (6, 8.5)),
        cell=0.005,
        crs="EPSG:25833",
        m3c2_radius=0.03,
        bulk_density=1.26,
        tillage=tuple(map(datetime.fromisoformat, ["2021-07-20T11:00Z", "2021-10-04T14:30Z"])),
        tillage_direction_deg=37,
        masks=frozenset({"snow", "water"}),
        mask_polygons=(triangle,),
        stable_ground=(triangle,),
        datum=Datum(origin="1", x_axis="2", level=("1", "2", "3")),
    )


def test_without_settings_a_site_is_named_after_its_folder(site):
    (site / "site.toml").unlink()
    assert read_site(site).settings.name == "site"


def test_marks_find_their_photo_and_target_however_they_are_spelt(site, caplog):
    (site / "marks.csv").write_text(
        "image,label,u,v\nimages\\cam1\\img_0001.jpg,7,1.5,2\n./cam2/IMG_0001.JPG,9,3,4\ncam2/IMG_0001.JPG,77,3,4"
    )
    assert read_site(site).marks == {
        "images/cam1/IMG_0001.JPG": {"007": (1.5, 2)},
        "images/cam2/IMG_0001.JPG": {"9": (3, 4)},
    }
    assert "77" in caplog.text
    assert "may be" in refusal(site, "marks.csv", "IMG_0001.JPG,9,3,4")


def test_a_gcp_list_in_degrees_is_projected_to_its_utm_zone(site):
    (site / "targets.csv").unlink()
    write_photo(site / "images/cam1/wet day.jpg")
    (site / "gcp_list.txt").write_text(
        "EPSG:4326\n15 0 7 10 20 wet day.jpg a\n"
        "15.0001\t0\t7\t30\t40\twet day.jpg\tb\n15 0.0001 7 1 2 wet day.jpg"
    )
    read = read_site(site)
    assert read.settings.crs == "EPSG:32633"
    assert read.targets[0].position == pytest.approx((500000, 0, 7), abs=1e-6)
    assert read.marks == {"images/cam1/wet day.jpg": {"a": (10, 20), "b": (30, 40), "point1": (1, 2)}}


def test_real_sites_read(shared):
    beach, fountain = read_site(shared / "real/beach"), read_site(shared / "real/fountain/site")
    assert beach.marks["images/IMG_0037.jpg"]["gcp02"] == (1804.44, 1146.65)
    assert (len(fountain.lenses), len(fountain.marks), fountain.settings.masks) == (5, 10, frozenset())


@pytest.mark.parametrize("name", ["targets.csv", "marks.csv", "site.toml", "calibration/cam1.xml"])
def test_a_damaged_file_is_read_or_refused_and_never_crashes(site, name):
    (site / "marks.csv").write_text("image,label,u,v\nimages/cam1/IMG_0001.JPG,9,1,2\n")
    whole = (site / name).read_bytes()

    @given(
        st.integers(0, len(whole)),
        st.integers(0, 9),
        st.binary(max_size=4) | st.text('",;\n -.e9').map(str.encode),
    )
    def check(at, removed, inserted):
        (site / name).write_bytes(whole[:at] + inserted + whole[at + removed :])
        try:
            assert len(read_site(site).targets) >= 3
        except InputError as error:
            assert error.file == str(site / name)

    check()
