import math

import numpy as np
import pytest

from rillwatch_surface import InputError, print_targets, read_site
from rillwatch_surface._targets.discs import find_discs
from rillwatch_surface.calibration._dots import find_dots
from rillwatch_surface.formats._control.survey import read_targets
from tests.surface.calibration.fields import rasterised
from tests.surface.targets.prints import looking_at, photograph, pinhole, view_of

PX = 0.0002
FACING = [(0, 0, 0), (45, 70, 30), (60, 200, 0)]


def places(paper):
    """Targets' centres by number, in metres from the page's lower left corner."""
    dots = find_dots(np.uint8(255 * paper ** (1 / 2.2)))
    return {
        dot.number: (dot.ellipse.centre * [1, -1] + [0.5, len(paper) - 0.5]) * PX
        for dot in dots
        if dot.number
    }


def read_for_a_lens(pixels, lens):
    return {dot.number: dot.ellipse.centre for dot in find_dots(pixels[..., 0].copy()) if dot.number}


def read_for_a_survey(pixels, lens):
    view = view_of(pixels, lens)
    return {disc.number: disc.ellipse.centre for disc in find_discs(view, 20) if disc.number}


@pytest.mark.parametrize(("kind", "count"), [("single", 12), ("frame", 12), ("triangle", 3), ("sheet", 30)])
def test_every_printed_target_is_read_at_up_to_sixty_degrees_and_none_wrongly(tmp_path, kind, count):
    pdf, *_ = print_targets(kind, tmp_path, first=100)
    lens, printed = pinhole(1000, 1000, 2600), []
    for paper in rasterised(pdf, PX):
        true = places(paper)
        printed += true
        for view in FACING:
            camera = looking_at(lens, (0.105, 0.16), 1.0, *view)
            pixels = photograph(paper, PX, camera)
            read = (read_for_a_lens if kind == "sheet" else read_for_a_survey)(pixels, lens)
            assert sorted(read) == sorted(true), view
            for number, centre in read.items():
                assert math.dist(centre, camera.project(np.array([[*true[number], 0]]))[0]) < 0.5
    assert sorted(printed) == list(range(100, 100 + count))


def test_the_sheets_control_file_says_where_its_targets_are_printed(tmp_path):
    pdf, control = print_targets("sheet", tmp_path, paper="letter")
    printed, listed = places(next(rasterised(pdf, PX))), read_targets(control)
    assert sorted(printed) == [int(target.label) for target in listed]
    assert max(math.dist(printed[int(one.label)], one.position[:2]) for one in listed) < 5e-5


def test_the_triangle_is_printed_to_scale_and_anticlockwise(tmp_path):
    pdf, *_ = print_targets("triangle", tmp_path, side=0.12)
    printed, site = places(next(rasterised(pdf, PX))), read_site(tmp_path)
    assert [one.value for one in site.constraints] == [0.12] * 3
    for one in site.constraints:
        assert math.dist(*(printed[int(label)] for label in one.labels)) == pytest.approx(0.12, abs=5e-5)
    assert np.linalg.det([printed[2] - printed[1], printed[3] - printed[1]]) > 0


def test_a_frames_files_are_a_site_with_a_check_length(tmp_path):
    print_targets("frame", tmp_path, first=21, side=0.8)
    site = read_site(tmp_path)
    assert (site.settings.datum.origin, site.settings.datum.x_axis) == ("21", "22")
    (check,) = (one for one in site.constraints if one.role == "check")
    assert (check.labels, check.value) == (("22", "24"), pytest.approx(0.8 * math.sqrt(2)))


def test_loose_targets_that_were_never_surveyed_are_no_control(tmp_path):
    print_targets("single", tmp_path)
    with pytest.raises(InputError, match=r"targets\.csv"):
        read_site(tmp_path)


def test_measured_lengths_are_never_replaced(tmp_path):
    pdf, *_ = print_targets("triangle", tmp_path)
    assert print_targets("triangle", tmp_path)[0] == pdf
    (tmp_path / "distances.csv").write_text("1,2,0.1304\n")
    with pytest.raises(InputError, match=r"distances\.csv: is there already"):
        print_targets("triangle", tmp_path)
    assert (tmp_path / "distances.csv").read_text() == "1,2,0.1304\n"


@pytest.mark.parametrize(
    ("kind", "options", "cause"),
    [
        ("single", {"first": 155}, "numbered 1 to 161"),
        ("single", {"count": 0}, "numbered 1 to 161"),
        ("single", {"diameter": 20}, "needs larger paper"),
        ("single", {"diameter": math.inf}, "needs larger paper"),
        ("single", {"diameter": math.nan}, "at least 2 mm"),
        ("sheet", {"diameter": 0.002}, "numbered 1 to 161"),
        ("sheet", {"paper": "b5"}, "one of a4"),
        ("sheet", {"count": 3}, "only single"),
        ("triangle", {"side": 0.3}, "the side must be from"),
        ("frame", {"side": 0.1}, "at least 0.15 m"),
    ],
)
def test_what_cannot_be_printed_is_refused_and_writes_nothing(tmp_path, kind, options, cause):
    with pytest.raises(ValueError, match=cause):
        print_targets(kind, tmp_path, **options)
    assert not list(tmp_path.iterdir())
