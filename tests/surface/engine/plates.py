"""Single targets on soil, drawn with mud, glare, a shadow's edge or a leaf over part of the disc."""

import cv2
import numpy as np

from rillwatch_surface import Lens
from rillwatch_surface._targets.discs import find_discs
from rillwatch_surface.model._view import View

SIZE, FINE = 200, 4
FLAWS = ("clean", "mud", "glare", "shadow", "leaf")


def as_view(light, rng):
    """Blur, noise, gamma and JPEG."""
    light = cv2.GaussianBlur(light, (0, 0), 0.6)
    light = light + np.sqrt(light / 16000) * rng.standard_normal(light.shape)
    grey = (255 * light.clip(0, 1) ** (1 / 2.2) + 0.5).astype(np.uint8)
    pixels = cv2.imdecode(cv2.imencode(".jpg", grey, [cv2.IMWRITE_JPEG_QUALITY, 92])[1], cv2.IMREAD_COLOR)
    return View.of(None, Lens(*grey.shape[::-1], 1000, 0, 0), pixels)


def draw_target(flaw, rng):
    """The view, and the disc's true centre. A flaw covers 5 to 33 % of the disc."""
    centre, radius = SIZE / 2 + rng.uniform(-3, 3, 2), rng.uniform(7, 22)
    span = (np.arange(SIZE * FINE) + 0.5) / FINE - 0.5
    turn = cv2.getRotationMatrix2D((0, 0), rng.uniform(0, 360), 1)[:, :2]
    x, y = np.moveaxis((np.stack(np.meshgrid(span, span), -1) - centre) @ turn / radius, -1, 0)
    y /= rng.uniform(0.55, 1)
    disc, soil = np.hypot(x, y) < 1, 0.17 * (1 + 0.15 * cv2.resize(rng.standard_normal((40, 40)), x.shape))
    light = np.where(disc, 0.72, np.where(np.maximum(abs(x), abs(y)) < 2, 0.025, soil))
    bearing = rng.uniform(0, 2 * np.pi)
    along, across = x * np.cos(bearing) + y * np.sin(bearing), y * np.cos(bearing) - x * np.sin(bearing)
    depth = {
        "clean": along,
        "mud": 0.15 * cv2.resize(rng.standard_normal((30, 30)), x.shape) - np.hypot(along - 1, across),
        "glare": -np.hypot(along - 0.8, across),
        "shadow": along,
        "leaf": -np.hypot((along - 1.7) / 2.2, across),
    }[flaw]
    over = depth > np.quantile(depth[disc], 1 - rng.uniform(0.05, 1 / 3))
    soft = cv2.GaussianBlur(over.astype(float), (0, 0), FINE * radius / 12)
    light = {
        "clean": light,
        "mud": np.where(over, soil * rng.uniform(0.3, 1), light),
        "glare": light + 1.5 * soft,
        "shadow": light * (1 - 0.75 * soft),
        "leaf": np.where(over, rng.uniform(0.08, 0.25), light),
    }[flaw]
    return as_view(cv2.resize(light, (SIZE, SIZE), interpolation=cv2.INTER_AREA), rng), centre


def centre_errors(flaw, count, seed=0):
    """For `count` targets, the distance in pixels to the true centre. NaN where none was found."""
    rng, errors = np.random.default_rng([seed, FLAWS.index(flaw)]), []
    for _ in range(count):
        view, centre = draw_target(flaw, rng)
        apart = [np.linalg.norm(disc.ellipse.centre - centre) for disc in find_discs(view, 1)]
        errors.append(max(apart, default=np.nan))
    return np.array(errors)
