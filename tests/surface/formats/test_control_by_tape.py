import pytest

from rillwatch_surface import (
    Constraint,
    Datum,
    InputError,
    Target,
    read_site,
    write_constraints,
    write_targets,
)
from tests.surface.formats.sites import TARGETS, write_photo

TRIANGLE = "from,to,length\n2,10,0.133\n1,10,0.132\n1,2,0.131\n"
FRAME = "from,to,length,sigma,role\n1,2,1.1,0.0003,control\n2,3,1.1,,\n3,4,1.1,,\n2,4,1.556,0.001,check\n"
AXES = '[datum]\norigin = "1"\nx_axis = 2\n'


def site(folder, toml="", **tables):
    (folder / "site.toml").write_text(toml)
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text)
    return read_site(folder)


def test_lengths_and_a_datum_stand_in_for_coordinates(tmp_path):
    read = site(tmp_path, AXES + "level = [2, 3, 4]", distances=FRAME)
    assert read.targets == ()
    assert read.settings.datum == Datum(origin="1", x_axis="2", level=("1", "2", "3", "4"))
    assert read.constraints[0] == Constraint(kind="distance", labels=("1", "2"), value=1.1, sigma=0.0003)
    assert [one.role for one in read.constraints] == ["control"] * 3 + ["check"]


@pytest.mark.parametrize("toml", ["", AXES, AXES + 'level = ["10"]'])
def test_three_sides_of_a_triangle_suffice(tmp_path, toml):
    datum = site(tmp_path, toml, distances=TRIANGLE).settings.datum
    assert (datum.origin, datum.x_axis, set(datum.level)) == ("1", "2", {"1", "2", "10"})


def test_lettered_lengths_need_no_header_and_a_heading_may_give_millimetres(tmp_path):
    assert site(tmp_path, distances="A;B;0,131\nB;C;0,133\nC;A;0,132\n").settings.datum.origin == "A"
    read = site(tmp_path, distances="from,to,length (mm)\n1,2,131\n2,3,133\n3,1,132\n")
    assert read.constraints[0].value == pytest.approx(0.131)


@pytest.mark.parametrize("rows", ["plumb,7+8", "level,1+2\nheight,2 3,-0.05", "level,5+6\nlevel,7+8"])
def test_plumb_lines_levels_and_heights_give_the_vertical(tmp_path, rows):
    read = site(tmp_path, AXES, distances=FRAME, constraints=f"kind,targets,value\n{rows}\n")
    assert read.settings.datum.level == ()


@pytest.mark.parametrize(
    ("toml", "tables", "cause"),
    [
        ("", {"distances": FRAME}, "site.toml: the datum is not fixed.*origin.*x_axis.*level"),
        (AXES, {"distances": FRAME}, "give level"),
        (AXES + "level = [1, 2]", {"distances": FRAME}, "give level"),
        (AXES, {"distances": FRAME, "constraints": "kind,targets,role\nplumb,7+8,check"}, "give level"),
        (AXES, {"distances": FRAME, "constraints": "kind,targets\nlevel,1+2\nlevel,2+1"}, "give level"),
        (AXES, {"distances": FRAME, "constraints": "kind,targets\nplumb,1+2"}, "x_axis is plumb"),
        ("[datum]\norigin = 1\nx_axis = 1\nlevel = [2, 3]", {"distances": FRAME}, "give x_axis"),
        (AXES + 'level = [3, "peg"]', {"distances": FRAME}, "names 'peg'"),
        (AXES, {}, "distances.csv: the file is missing, so the scale"),
        (AXES, {"distances": "from,to,length,role\n1,2,1,check"}, "no control length"),
        ("", {"distances": "1,2,1\n2,3,1\n1,3,2"}, "not on one line"),
        ("", {"distances": "1,2,1\n2,3,1\n1,3,3"}, "no triangle has the sides"),
        ("", {"distances": "1,2,1100"}, "line 1: 1100 looks like millimetres"),
        ("", {"distances": "1,2,-1"}, "more than zero"),
        ("", {"distances": "1,1,1"}, "same target twice"),
        ("", {"constraints": "kind,targets\nplum,1+2"}, "line 2.*Did you mean 'plumb'"),
        ("", {"constraints": "kind,targets\nright angle,1+2"}, "needs 3 targets"),
        ("", {"constraints": "kind,targets\nheight,1+2"}, "value is missing"),
    ],
)
def test_what_is_missing_or_wrong_is_said(tmp_path, toml, tables, cause):
    with pytest.raises(InputError, match=cause):
        site(tmp_path, toml, **tables)


def test_marks_may_name_any_label_in_a_surveys_photos(tmp_path):
    write_photo(tmp_path / "surveys/2021-07-24/a.jpg")
    read = site(tmp_path, distances=TRIANGLE, marks="image,label,u,v\na.jpg,peg,1,2\na.jpg,01,3,4\n")
    assert read.marks == {"surveys/2021-07-24/a.jpg": {"peg": (1, 2), "1": (3, 4)}}


def test_beside_coordinates_lengths_count_and_the_datum_does_not(tmp_path):
    toml = "stable_ground = [[0, 0], [1, 0], [1, 1]]\n" + AXES
    read = site(tmp_path, toml, targets=TARGETS.replace("ü", "u"), distances="from,to,length\n7,9,9.9")
    assert (read.settings.datum, read.constraints[0].labels) == (None, ("007", "9"))
    assert read.settings.stable_ground == (((0, 0), (1, 0), (1, 1)),)


def test_written_control_reads_back_and_holds_no_formula(tmp_path):
    places = {"=1": (0, 0, 0), "b, c": (1.25, 0, 0), "-3": (0, 1, -0.5)}
    targets = tuple(Target(label=label, position=place) for label, place in places.items())
    constraints = (
        Constraint(kind="distance", labels=("=1", "b, c"), value=1.25),
        Constraint(kind="height", labels=("=1", "-3"), value=-0.5, role="check"),
        Constraint(kind="right angle", labels=("-3", "=1", "b, c"), sigma=0.001),
    )
    write_targets(tmp_path / "targets.csv", targets)
    write_constraints(tmp_path, constraints)
    read = read_site(tmp_path)
    assert (read.targets, read.constraints) == (targets, constraints)
    assert "\n'=1," in (tmp_path / "targets.csv").read_text()
