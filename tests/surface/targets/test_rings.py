import cv2
import numpy as np
import pytest

from rillwatch_surface._targets.discs import find_discs
from rillwatch_surface._targets.rings import CODES
from tests.surface.targets.prints import looking_at, photograph, pinhole, view_of

RADIUS, SIDE = 20, 200  # paper pixels, which are millimetres
X, Y = np.meshgrid(np.arange(SIDE) - 99.5, 99.5 - np.arange(SIDE))


def target(code):
    radius, sector = np.hypot(X, Y) / RADIUS, np.floor(-np.arctan2(Y, X) / (np.pi / 6)).astype(int) % 12
    return np.float32((radius < 1) | ((radius > 2.25) & (radius < 3.5) & (code >> 11 - sector & 1 == 1)))


def readings(paper, seed, radius_px=9, tilt_deg=30, distance=3.0, aim=(0.1, 0.1)):
    rng = np.random.default_rng(seed)
    side = 16 * int(radius_px * 0.7 + 2)
    lens = pinhole(side, side, radius_px * distance / 0.02)
    camera = looking_at(lens, aim, distance, tilt_deg, *rng.uniform(0, 360, 2))
    view = view_of(photograph(paper, 0.001, camera, seed), lens)
    return {disc.number for disc in find_discs(view, 1)} - {None}


def test_the_codes_are_the_161_least_rotations():
    assert (len(CODES), CODES[:3]) == (161, (71, 75, 77))


def test_every_target_is_read_at_up_to_sixty_degrees():
    for number, code in enumerate(CODES, 1):
        tilt, radius = (0, 40, 60, 60)[number % 4], (5, 7, 12)[number % 3]
        assert readings(target(code), number, radius, tilt) == {number}


def test_a_target_is_read_close_up_in_strong_perspective():
    for number in (1, 50, 161):
        assert readings(target(CODES[number - 1]), number, 20, 60, distance=0.5) == {number}


def test_a_plain_disc_and_a_ring_cut_off_by_the_frame_have_no_number():
    assert readings(target(0), 1) == set()
    for seed in range(8):
        assert readings(target(CODES[seed]), seed, tilt_deg=0, aim=(0.22, 0.1)) == set()


@pytest.mark.parametrize("cover", [0.12, 0.3, 1.0], ids=["wet mud", "soil", "a white stone"])
def test_a_covered_ring_never_reads_as_another(cover):
    rng = np.random.default_rng(3)
    for number in range(1, 162, 8):
        paper, angle = target(CODES[number - 1]), rng.uniform(0, 7)
        centre = 100 + rng.uniform(55, 80) * np.array([np.cos(angle), np.sin(angle)])
        cv2.circle(paper, centre.astype(int), int(rng.uniform(20, 50)), cover, -1)
        assert readings(paper, number) <= {number}
