"""Which way to turn a camera: towards the region if its pose is known, and else towards the others' view."""

from collections.abc import Mapping
from itertools import combinations

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from rillwatch_surface._sfm.features import find_features, match
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._camera import Camera, Plane
from rillwatch_surface.geometry._poses import resect
from rillwatch_surface.model._view import View
from rillwatch_surface.planning._check.findings import Turn

Links = Mapping[tuple[str, str], tuple[Floats, Floats]]  # the same ground in two cameras' photos, in pixels

_FEATURES = 700, 2000  # the photos' longer side in pixels, and how many in each
_LEAST_MATCHES = 14
_RELIEF = 0.015  # of the frame's width: how far relief may take a match from the ground's plane
_TURNS_DEG = np.arange(-60, 61, 2.0)
_KEPT = 0.97  # of what a camera sees now
WELL_AIMED = 0.9  # of what it could see
_LEAST_ASIDE_DEG, _ASIDE_RATIO = 12.0, 2.5  # beside how far the others look from their nearest neighbours


def link_photos(views: Mapping[str, View]) -> Links:
    features = dict(zip(views, find_features(list(views.values()), *_FEATURES), strict=True))
    links = {}
    for a, b in combinations(views, 2):
        pairs = match(features[a], features[b])
        if len(pairs) >= _LEAST_MATCHES:
            first, second = features[a].pixels[pairs[:, 0]], features[b].pixels[pairs[:, 1]]
            agree = cv2.findHomography(first, second, cv2.RANSAC, _RELIEF * views[b].lens.width)[1]
            if agree is not None and (keep := agree[:, 0] > 0).sum() >= _LEAST_MATCHES:
                links[a, b], links[b, a] = (first[keep], second[keep]), (second[keep], first[keep])
    return links


def pose_by_ground(
    name: str, view: View, placed: Mapping[str, Camera], links: Links, plane: Plane
) -> Camera | None:
    """A rough pose for a photo with too few targets, from the ground that it shares with placed ones."""
    points, pixels = [], []
    for other, camera in placed.items():
        if (other, name) in links:
            rays = camera.directions(links[other, name][0])
            reach = -plane.height_of(camera.centre) / (rays @ plane.normal)
            points.append((camera.centre + reach[:, None] * rays)[reach > 0])
            pixels.append(links[other, name][1][reach > 0])
    return resect(view.lens, np.concatenate(points), np.concatenate(pixels)) if points else None


def turn_to_region(camera: Camera, points: Floats) -> tuple[Turn, float]:
    """The turn that gains most of the region and loses none, and what share of that it sees already.

    Where the plot is larger than a frame, cameras share it out, and so none is sent to another's part.
    """
    lens = camera.lens
    (left, _), (right, _), (_, top), (_, bottom) = lens.nearest_rays(
        np.array([[0, lens.cy], [lens.width, lens.cy], [lens.cx, 0], [lens.cx, lens.height]])
    )
    local = camera.local(points)
    turns = np.stack(np.meshgrid(_TURNS_DEG, _TURNS_DEG), -1).reshape(-1, 2)
    if not (now := camera.sees(points)).any():
        return _towards(local.mean(0)), 0.0
    x, y, z = (local @ Rotation.from_euler("YX", turns, degrees=True).as_matrix()).transpose(2, 0, 1)
    seen = (x > left * z) & (x < right * z) & (y > top * z) & (y < bottom * z)
    now = seen[len(turns) // 2]
    shares = seen.mean(1) * (seen[:, now].sum(1) >= _KEPT * now.sum())
    right_deg, up_deg = np.median(turns[shares >= shares.max() - 0.005], axis=0)
    return Turn(right_deg=right_deg, up_deg=up_deg), float(now.mean() / max(shares.max(), 1e-9))


def turns_to_others(views: Mapping[str, View], links: Links) -> dict[str, Turn]:
    """For the cameras that look well aside from all others, while those agree among themselves."""
    middles: dict[str, list[Floats]] = {}
    for (other, name), (theirs, own) in links.items():
        rays = views[other].lens.nearest_rays(theirs), views[name].lens.nearest_rays(own)
        if (mapping := cv2.findHomography(*rays)[0]) is not None:
            middle = mapping[:, 2] * np.sign(mapping[2] @ [*rays[0].mean(0), 1])
            middles.setdefault(name, []).append(middle / np.linalg.norm(middle))
    aside = {name: np.degrees(np.arccos(max(ray[2] for ray in rays))) for name, rays in middles.items()}
    return {
        name: _towards(np.median(middles[name], axis=0))
        for name, deg in aside.items()
        if len(others := [value for other, value in aside.items() if other != name]) > 1
        and deg > max(_LEAST_ASIDE_DEG, _ASIDE_RATIO * np.median(others))
    }


def _towards(ray: Floats) -> Turn:
    x, y, z = ray
    return Turn(right_deg=np.degrees(np.arctan2(x, z)), up_deg=np.degrees(np.arctan2(-y, np.hypot(x, z))))
