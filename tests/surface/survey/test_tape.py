from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rillwatch_surface import Constraint, Datum, tape_errors
from rillwatch_surface._adjustment.relations import tie_to_relations
from rillwatch_surface._sfm.datum import datum_relations, fit_datum
from rillwatch_surface._sfm.similarity import Similarity
from rillwatch_surface._sfm.tape import misfit, relation
from tests.surface.engine.blocks import looking, measured, true_rig

ANYHOW = Similarity(0.37, Rotation.from_rotvec([2.0, -0.7, 0.9]).as_matrix(), np.array([3.0, -1, 8]))


def between(kind, labels, value=0.0):
    return Constraint(kind=kind, labels=tuple(labels), value=value)


def in_datum(places, datum, constraints, ground=None, camera=None):
    """Points by label, from a model in any frame back into the datum's."""
    index, points = {label: n for n, label in enumerate(places)}, ANYHOW.points(np.array([*places.values()]))
    relations = [relation(one, index) for one in constraints]
    relations += [one for part in datum_relations(datum, constraints, index) for one in part]
    ground = ANYHOW.points(np.array(ground or [[0, 0, 0], [1, 0, 0.1], [0, 1, 0.2], [1, 1, 0.3]]))
    cameras, axis = [ANYHOW.camera(camera or looking([0.5, 0, 2], [0.5, 0.5, 0]))], ("A", "B")
    frame = fit_datum(points, tuple(index[label] for label in axis), 2.5, relations, ground, cameras)
    return frame and dict(zip(places, frame.points(points), strict=True))


def test_vermas_triangle_puts_its_third_corner_where_the_law_of_cosines_does():
    angle = np.radians(60.7546)
    shape = {"A": [0, 0, 0], "B": [0.131, 0, 0], "C": [0.132 * np.cos(angle), 0.132 * np.sin(angle), 0]}
    sides = [between("distance", *side) for side in (("BC", 0.133), ("AC", 0.132), ("AB", 0.131))]
    found = in_datum(shape, Datum(origin="A", x_axis="B", level=("A", "B", "C")), sides)
    assert found["C"] == pytest.approx((0.064489, 0.115175, 0), abs=2e-6)


def test_nouwakpos_plumb_lines_and_level_bar_give_his_errors():
    ends_cm = [
        ((53.444, -29.314, 5.842), (53.510, -28.990, 25.760), 19.792, "plumb"),
        ((45.732, -102.936, 1.075), (45.872, -102.942, 10.109), 9.000, "plumb"),
        ((-74.084, -139.624, -6.112), (-74.449, -139.632, 31.390), 37.503, "plumb"),
        ((-111.890, -41.520, -7.161), (-14.779, -192.570, -7.588), 179.800, "level"),
    ]
    positions, constraints = {}, []
    for n, (a, b, length, kind) in enumerate(ends_cm):
        positions |= {f"a{n}": np.divide(a, 100), f"b{n}": np.divide(b, 100)}
        constraints += [
            between(kind, (f"a{n}", f"b{n}")),
            between("distance", (f"a{n}", f"b{n}"), length / 100),
        ]
    errors = tape_errors(positions, constraints)
    assert errors.length == pytest.approx(0.0013, abs=0.00005)
    assert (errors.x, errors.y, errors.z) == pytest.approx((0.011, 0.009, 0.002), abs=0.0005)


@pytest.mark.parametrize(
    "vertical",
    [[between("plumb", "CD")], [between("height", "AB", 0.1), between("height", "AC", 0.3)]],
    ids=["a plumb line", "two heights"],
)
def test_the_vertical_comes_from_what_was_measured_and_not_from_the_slope(vertical):
    shape = {"A": [0, 0, 0], "B": [1, 0, 0.1], "C": [0.4, 0.9, 0.3], "D": [0.4, 0.9, 0.8]}
    found = in_datum(shape, Datum(origin="A", x_axis="B"), [between("distance", "CD", 0.5), *vertical])
    assert np.array([*found.values()]) == pytest.approx(np.array([*shape.values()]), abs=1e-5)


def test_a_plumb_line_before_a_wall_is_not_hung_upside_down():
    shape = {"A": [0, 0, 0], "B": [1, 0, 0], "C": [0.5, -0.1, 0.2], "D": [0.5, -0.1, 0.8]}
    wall, camera = [[0, 0, 0], [1, 0, 0], [0, -0.05, 1], [1, -0.05, 1]], looking([0.5, -2, 1], [0.5, 0, 0.5])
    constraints = [between("distance", "AB", 1), between("plumb", "CD")]
    assert in_datum(shape, Datum(origin="A", x_axis="B"), constraints, wall, camera)["D"][2] == pytest.approx(
        0.8
    )


def test_level_targets_in_a_line_fix_no_frame():
    shape = {"A": [0, 0, 0], "B": [1, 0, 0], "C": [0.5, 0.001, 0], "D": [0.5, 1, 0]}
    datum = Datum(origin="A", x_axis="B", level=("A", "B", "C"))
    assert in_datum(shape, datum, [between("distance", "AB", 1)]) is None


def test_a_right_angle_misses_by_a_length_that_has_its_sigma():
    corner, rng = np.array([[2.0, 0, 0], [0, 0, 0], [0, 0.5, 0]]), np.random.default_rng(0)
    misses = [misfit(between("right angle", "ABC"), rng.normal(corner, 0.001)) for _ in range(2000)]
    assert np.std(misses) == pytest.approx(0.001, rel=0.05)


def test_the_covariance_under_a_tape_is_the_scatter_of_repeated_surveys():
    rig, rng, index = true_rig(20), np.random.default_rng(0), {str(n): n for n in range(10)}
    control = {n: replace(rig.control[n], covariance=0.03**2 * np.eye(3)) for n in range(4)}
    lengths = {(a, b): np.linalg.norm(rig.points[a] - rig.points[b]) for a, b in [(0, 5), (6, 7)]}
    found = []
    for _ in range(80):
        tape = [
            between("distance", map(str, ends), rng.normal(length, 0.0005))
            for ends, length in lengths.items()
        ]
        noisy = {n: replace(p, position=rng.normal(p.position, 0.03)) for n, p in control.items()}
        block = replace(measured(rig, rng), control=noisy)
        solution, rejected = tie_to_relations(block, [relation(one, index) for one in tape])
        found.append(np.linalg.norm(solution.block.points[8] - solution.block.points[9]))
        assert rejected == []
    along = (rig.points[8] - rig.points[9]) / np.linalg.norm(rig.points[8] - rig.points[9])
    slope = np.concatenate([along, -along])
    predicted = np.sqrt(slope @ solution.joint_covariance(np.array([8, 9])) @ slope)
    assert np.std(found) == pytest.approx(predicted, rel=0.2)
    untaped = tie_to_relations(block, [])[0].joint_covariance(np.array([8, 9]))
    assert predicted < np.sqrt(slope @ untaped @ slope) / 2
