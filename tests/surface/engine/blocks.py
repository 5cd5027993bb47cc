"""Synthetic blocks with known truth, and the block of the real dot sheet."""

import csv
from dataclasses import replace

import numpy as np

from rillwatch_surface import Lens
from rillwatch_surface._adjustment.block import Block, LensPrior, Observations, PointPrior
from rillwatch_surface._adjustment.bundle import adjust
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.geometry._lens import LENS_TERMS
from rillwatch_surface.geometry._poses import resect

LENS = Lens(3000, 2000, 2400, 1510, 990, k1=-0.15, k2=0.12, p1=4e-4, p2=-3e-4)


def looking(centre, aim, lens=LENS):
    forward = np.subtract(aim, centre) / np.linalg.norm(np.subtract(aim, centre))
    right = np.cross(forward, [0, 0, 1]) / np.linalg.norm(np.cross(forward, [0, 0, 1]))
    return Camera(lens, np.array([right, np.cross(forward, right), forward]), np.array(centre, float))


def lens_sigma(**terms):
    return np.array([terms.get(term, 0.0) for term in LENS_TERMS])


def true_rig(count=40):
    """Five cameras over `count` points, of which the first ten are control, with no noise."""
    rng = np.random.default_rng(0)
    cameras = tuple(looking([x, 0, 4.5], [0, 6, 0]) for x in range(-2, 3))
    points = rng.uniform([-2.5, 4, -0.2], [2.5, 10, 0.3], (count, 3))
    photo, point = np.divmod(np.arange(5 * count), count)
    pixels = np.concatenate([camera.project(points) for camera in cameras])
    return Block(
        cameras,
        points,
        Observations(photo, point, pixels, np.full(len(photo), 0.2)),
        tuple(LensPrior(LENS, lens_sigma(f=3, cx=2, cy=2), (n,)) for n in range(5)),
        {n: PointPrior(points[n], 0.002**2 * np.eye(3)) for n in range(10)},
    )


def measured(block, rng):
    """The block with each observation off by its σ."""
    observations = replace(block.observations, pixels=rng.normal(block.observations.pixels, 0.2))
    control = {n: replace(p, position=rng.normal(p.position, 0.002)) for n, p in block.control.items()}
    lenses = tuple(
        replace(
            p,
            lens=replace(
                p.lens,
                **{t: rng.normal(getattr(p.lens, t), s) for t, s in zip(LENS_TERMS, p.sigma, strict=True)},
            ),
        )
        for p in block.lenses
    )
    return replace(block, observations=observations, control=control, lenses=lenses)


def dot_sheet_precisions(folder, kind):
    """Ours and PhotoModeler's σx, σy, σz of each dot, for "fixed" or "weighted" control."""

    def rows(name):
        lines = (folder / f"{kind}-no-orient-{name}.txt").read_text("latin-1").splitlines()
        return [row for row in csv.reader(lines) if row and row[0].isdigit()]

    dots = rows("3dpts")
    index = {row[0]: n for n, row in enumerate(dots)}
    table = np.array([[cell.replace("fixed", "0") for cell in row[3:9]] for row in dots], float)
    marks = np.array([[int(row[1]) - 1, index[row[0]], *map(float, row[2:4])] for row in rows("2dpts")])
    photo, point = marks[:, :2].astype(int).T
    observations = Observations(photo, point, marks[:, 2:] - 0.5, np.full(len(marks), 0.1))
    lens, photos = Lens(2272, 1704, 2300, 1135.5, 851.5), tuple(range(photo.max() + 1))
    cameras = tuple(
        resect(lens, table[point[photo == n], :3], observations.pixels[photo == n]) for n in photos
    )
    corners = np.genfromtxt(folder / f"ctrlpts-{kind}.txt", delimiter=",")
    sigma = corners[0, 5] if kind == "weighted" else 1e-7
    control = {index[f"{row[0]:.0f}"]: PointPrior(row[2:5], sigma**2 * np.eye(3)) for row in corners}
    free = lens_sigma(**dict.fromkeys(("f", "cx", "cy", "b1", "k1", "k2", "k3", "p1", "p2"), np.inf))
    block = adjust(
        Block(cameras, table[:, :3], observations, (LensPrior(lens, free, photos),), control)
    ).block
    # PhotoModeler held the lens at an earlier calibration.
    solution = adjust(replace(block, lenses=(LensPrior(block.cameras[0].lens, lens_sigma(), photos),)))
    loose = np.array([n for n in range(len(dots)) if kind == "weighted" or n not in control])
    ours = solution.sigma0 * np.sqrt(np.diagonal(solution.point_covariances(loose), axis1=1, axis2=2))
    return ours, table[loose, 3:]
