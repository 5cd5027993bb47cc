"""Light, gloss and water, on orthophotos that are made up."""

from datetime import UTC, datetime

import cv2
import numpy as np
import pytest

from rillwatch_surface import Settings
from rillwatch_surface._cover.light import light_of
from rillwatch_surface._cover.sun import sun_elevation_deg
from rillwatch_surface._cover.water import find_puddles
from rillwatch_surface.change._errors import patchy

LOAM, WHITE, SOUTH = np.array([0.14, 0.1, 0.065]), np.full(3, 215.0), np.array([200.0, 900.0])


def bumps(seed, cells):
    field = cv2.GaussianBlur(
        np.random.default_rng(seed).standard_normal((400, 400), np.float32), (0, 0), cells
    )
    return field / field.std()


HEIGHT = 0.008 * bumps(0, 4)
SOIL = (1 + 0.12 * bumps(1, 1))[..., None] * LOAM


def encoded(light):
    return np.uint8(255 * light.clip(0, 1) ** (1 / 2.2))


def light(colour):
    return light_of(encoded(colour), HEIGHT, SOUTH, WHITE, 1.0)


def test_a_film_of_water_is_told_from_pale_stones_by_the_side_that_it_whitens():
    falling_away = np.gradient(HEIGHT, axis=0)
    wet = light(SOIL + 0.03 * (falling_away / falling_away.std()).clip(0)[..., None])
    stony = light(SOIL + 0.2 * (bumps(2, 3) > 1.5)[..., None])
    assert wet.is_wet(None, drops=False)
    assert wet.is_wet(light(SOIL), drops=False)
    assert not stony.is_wet(None, drops=False)
    assert not stony.is_wet(stony, drops=True)


def test_ground_that_outshines_the_targets_glares():
    assert light(SOIL + (bumps(2, 2) > 1.5)[..., None]).is_glaring
    assert not light(3 * SOIL).is_glaring


def test_a_puddle_as_brown_as_the_soil_is_found_by_its_smoothness_and_its_place():
    ground = HEIGHT + 0.012 * bumps(3, 14)
    water = ground < -0.022
    colour = np.where(water[..., None], LOAM + 0.005, SOIL)
    found = find_puddles(encoded(colour), np.ones_like(water), np.maximum(ground, np.float32(-0.022)), 1.0)
    assert found[water].mean() > 0.7
    assert found[~water].mean() < 0.05


def test_the_sun_is_placed_by_the_coordinate_system_or_by_latitude_and_longitude():
    noon, region = datetime(2021, 12, 21, 11, 3, tzinfo=UTC), ((411_000.0, 5_650_000.0),) * 3
    by_hand = Settings(name="", latitude=51.0, longitude=13.73)
    for settings in (by_hand, Settings(name="", crs="EPSG:25833")):
        assert sun_elevation_deg(settings, region, noon) == pytest.approx(90 - 51 - 23.44, abs=0.1)
    assert sun_elevation_deg(Settings(name=""), region, noon) is None


def test_a_patchy_error_has_its_sigma_everywhere_and_less_than_half_of_it_in_the_mean():
    modes = patchy(np.full((30, 50), 2.0))[..., 2, :]
    np.testing.assert_allclose(np.linalg.norm(modes, axis=-1), 2, rtol=1e-5)
    assert 0.5 < np.linalg.norm(modes.mean((0, 1))) < 1
