"""Each compiled kernel against a plain NumPy version of what it must compute."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from rillwatch_surface import Lens
from rillwatch_surface._dense import gridding
from rillwatch_surface._dense.steps import normal_terms, relax
from rillwatch_surface._dense.sweep import aggregate
from rillwatch_surface._dense.window import Source, Window
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.geometry._sampling import sample
from rillwatch_surface.model._view import CorrectionGrid, View

F32 = np.float32
LENS = Lens(640, 480, 500, 322, 236, b1=1.5, b2=0.4, k1=-0.15, k2=0.1, k3=-0.02, k4=0.01, p1=1e-3, p2=-2e-3)
WINDOW = Window(Camera(LENS, np.eye(3), np.zeros(3)), np.array([0.01, 0.08, 0.2]), 1.0, -0.7, -0.3, 90, 40, 3)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def window_points(window, parallax):
    columns, rows = np.meshgrid(np.arange(window.width), np.arange(window.height))
    rays = np.stack([window.left + columns * window.step, window.top + rows * window.step, 1 + 0 * rows], -1)
    return rays / (rays @ window.plane + parallax * window.step / window.baseline)[..., None]


def test_sampling_is_bilinear_and_holds_the_edge_beyond_the_frame(rng):
    image = rng.integers(0, 65535, (30, 40), np.uint16)
    pixels = rng.uniform(-5, 45, (500, 2))
    inside = pixels.clip(0, [38.99, 28.99])
    expected = ndimage.map_coordinates(image.astype(float), inside.T[::-1], order=1)
    np.testing.assert_allclose(sample(image, pixels), expected, atol=1)


def test_sampling_survives_positions_that_are_not_numbers():
    image = np.full((4, 4), 7, np.uint16)
    assert sample(image, np.array([[np.nan, np.inf], [-np.inf, np.nan]])).tolist() == [7, 7]


@pytest.mark.parametrize("lens", [LENS, replace(LENS, k1=0.4, d1=0.5, d2=0.03, d3=0.01)])
def test_the_warp_is_the_cameras_own_projection(rng, lens):
    camera = Camera(lens, cv2.Rodrigues(np.array([0.02, -0.15, 0.03]))[0], np.array([-0.9, 0.05, 0.1]))
    parallax = rng.uniform(-2, 2, (40, 90)).astype(F32)
    lift, correction = (
        rng.uniform(-0.02, 0.02, parallax.shape).astype(F32),
        CorrectionGrid(np.full((2, 3, 2), 1e-3, F32)),
    )
    view = View(None, lens, (), None, 0, correction)
    u, v, inside = Source(view, camera, WINDOW).pixels(WINDOW, parallax, 1, lift)
    points = window_points(WINDOW, parallax)
    raised = points + lift[..., None] * [0, 0, 1]
    seen, pixels = camera.sees(raised), camera.project(raised) + 1e-3 * lens.width
    assert 0.3 < seen.mean() < 0.95
    assert np.array_equal(inside > 0, seen)
    np.testing.assert_allclose(np.stack([u, v], -1)[seen], pixels[seen] / 2, atol=1e-3)
    np.testing.assert_allclose(WINDOW.locate(points)[1], parallax, atol=1e-6)


def test_paths_through_the_sweep_are_the_cheapest(rng):
    cost = rng.uniform(0, 1, (6 * 9, 12)).astype(F32)
    lines, total = np.arange(54).reshape(6, 9).T.copy(), np.zeros_like(cost)
    aggregate(cost, lines, F32(0.1), F32(0.6), total)
    apart = abs(np.arange(12) - np.arange(12)[:, None])
    penalty, expected = np.select([apart == 0, apart == 1], [0, 0.1], 0.6), np.zeros_like(cost)
    for line in lines:
        before = np.zeros(12)
        for pixel in line:
            expected[pixel] = cost[pixel] + (before + penalty).min(1)
            before = expected[pixel] - expected[pixel].min()
    np.testing.assert_allclose(total, expected, atol=1e-5)


def test_normal_terms_are_the_weighted_moments_about_the_mean_photo(rng):
    textures, weights = rng.normal(size=(4, 40, 90)).astype(F32), rng.uniform(0.1, 5, (4, 40, 90)).astype(F32)
    slides = rng.normal(size=(4, 3)).astype(F32)
    hessian, gradient = np.empty((2, 40, 90), F32)
    normal_terms(textures, weights, slides, WINDOW.terms, hessian, gradient)
    rays = window_points(WINDOW, 0.0)
    x, y = rays[..., 0] / rays[..., 2], rays[..., 1] / rays[..., 2]
    mean = np.average(textures, 0, weights)
    down, across = np.gradient(mean)
    rate = np.array(
        [across * (side - ahead * x) + down * (below - ahead * y) for side, below, ahead in slides]
    )
    rate -= np.average(rate, 0, weights)
    inner = np.s_[1:-1, 1:-1]
    np.testing.assert_allclose(hessian[inner], (weights * rate**2).sum(0)[inner], atol=1e-3)
    np.testing.assert_allclose(gradient[inner], (weights * rate * (textures - mean)).sum(0)[inner], atol=1e-3)


def test_relaxation_reaches_the_solution_of_its_linear_system(rng):
    parallax, start, gradient = rng.normal(size=(3, 12, 15)).astype(F32)
    hessian = rng.uniform(0.2, 3, (12, 15)).astype(F32)
    found = relax(parallax, start, hessian, gradient, F32(4), F32(0.5), 200)
    index = np.arange(180).reshape(12, 15)
    a, b = np.hstack([[index[:, :-1].ravel(), index[:, 1:].ravel()], [index[:-1].ravel(), index[1:].ravel()]])
    springs = sparse.coo_matrix((4 / np.hypot(1, (start.flat[a] - start.flat[b]) / 0.5), (a, b)), (180, 180))
    system = (
        sparse.diags(hessian.ravel().astype(float)) + sparse.csgraph.laplacian(springs + springs.T)
    ).tocsr()
    free, expected = index[1:-1, 1:-1].ravel(), start.ravel().astype(float)
    expected[free] = 0
    right = (hessian * parallax + gradient).ravel() - system @ expected
    expected[free] = spsolve(system[free][:, free], right[free])
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-4)


def plain_deposit(corners, variance, matched, colour, longest, shape):
    """`corners` is column, row and height of every pixel."""
    sums = np.zeros((*shape, gridding.CHANNELS))
    for row, column in np.ndindex(corners.shape[0] - 1, corners.shape[1] - 1):
        (a, b), (c, d) = corners[row : row + 2, column : column + 2]
        wide, long = (b - a + d - c)[:2] / 2, (c - a + d - b)[:2] / 2
        length = np.maximum(np.linalg.norm(wide), np.linalg.norm(long))
        if not length < longest:
            continue
        steps = [int(np.linalg.norm(side)) + 1 for side in (wide, long)]
        area, good = abs(np.linalg.det([wide, long])) / np.prod(steps), matched[row + 1, column]
        shown = good + gridding.COLOUR_WEIGHT
        uv = (colour[row + 1, column] + colour[row, column + 1]) / 2
        for s, t in (np.array(list(np.ndindex(*steps))) + 0.5) / steps:
            x, y, z = (1 - t) * (a + s * (b - a)) + t * (c + s * (d - c))
            if 0 <= x < shape[1] - 1 and 0 <= y < shape[0] - 1:
                values = [
                    *good * np.array([1, z, z * z, variance[row + 1, column], length]),
                    shown,
                    *shown * uv,
                ]
                tent = np.outer([1 - y % 1, y % 1], [1 - x % 1, x % 1])
                sums[int(y) : int(y) + 2, int(x) : int(x) + 2] += area * tent[..., None] * values
    return sums


def test_the_surface_is_laid_on_the_cells_by_area(rng):
    parallax = rng.normal(0, 0.1, (40, 90)).astype(F32)
    parallax[10:14, 30:40], parallax[25:, 50:] = np.nan, 4
    sigma_px, ncc, u, v = rng.uniform(0.2, 1, (4, 40, 90)).astype(F32)
    transform = np.array([[14, 0, 0, 40], [0, 11, -8, 62], [0.05, -0.4, -0.9, 4.6]], F32)
    sums = np.zeros((50, 70, gridding.CHANNELS), F32)
    gridding.deposit(parallax, sigma_px, ncc, u, v, WINDOW.terms, transform, F32(6), F32(0.5), sums)
    corners, nudged = (
        window_points(WINDOW, parallax + d) @ transform[:, :3].T + transform[:, 3] for d in (0.0, 1e-3)
    )
    variance = ((nudged - corners)[..., 2] / 1e-3 * sigma_px) ** 2
    expected = plain_deposit(corners, variance, 1.0 * (ncc > 0.5), np.stack([u, v], -1), 6, (50, 70))
    assert (expected[..., gridding.AREA] > 0.3).mean() > 0.5
    np.testing.assert_allclose(sums, expected, atol=2e-3)
