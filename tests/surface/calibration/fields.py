"""Printed pages, and photos of them through a known lens."""

import cv2
import numpy as np
import pypdfium2

from rillwatch_surface import Lens
from tests.surface.targets.prints import looking_at, photograph

LENS = Lens(800, 600, 820.0, 405.0, 293.0, k1=-0.12, k2=0.05, p1=0.0008, p2=-0.0005)
# Tilt, bearing and roll in degrees.
ROUND = [(5, 0, 0), (35, 0, 0), (35, 90, 0), (35, 180, 90), (35, 270, 180), (40, 45, 90), (40, 225, 270)]


def rasterised(pdf, metres_per_px):
    """Each page's light from 0 to 1, cut so that its lower left corner stays exact."""
    for page in pypdfium2.PdfDocument(pdf):
        points_per_px = metres_per_px * 72 / 0.0254
        width, height = (int(side / points_per_px) for side in page.get_size())
        page.set_cropbox(0, 0, (width - 0.001) * points_per_px, (height - 0.001) * points_per_px)
        yield page.render(1 / points_per_px, grayscale=True).to_numpy().reshape(height, width) / 255


def walk_round(folder, paper, metres_per_px, distance, views=ROUND, lens=LENS):
    folder.mkdir(exist_ok=True)
    middle = np.array(paper.shape[::-1]) * metres_per_px / 2
    for number, view in enumerate(views):
        pixels = photograph(paper, metres_per_px, looking_at(lens, middle, distance, *view), number)
        cv2.imwrite(str(folder / f"{number}.jpg"), pixels)
    return folder


def worst_error_px(found, true=LENS, share=0.8):
    """How far apart two lenses put a ray, in the middle `share` of the frame, once their axes agree."""
    across = np.linspace(0.5 - share / 2, 0.5 + share / 2, 9)
    pixels = np.stack(np.meshgrid(across * true.width, across * true.height), -1).reshape(-1, 2)
    rays = [np.column_stack([lens.rays(pixels), np.ones(len(pixels))]) for lens in (found, true)]
    mine, theirs = (one / np.linalg.norm(one, axis=1, keepdims=True) for one in rays)
    left, _, right = np.linalg.svd(mine.T @ theirs)
    return true.f * np.linalg.norm(mine @ left @ right - theirs, axis=1).max()
