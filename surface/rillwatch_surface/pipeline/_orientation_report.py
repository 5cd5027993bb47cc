"""The adjustment's outcome, as it is reported and as later epochs inherit it."""

from dataclasses import asdict

import numpy as np

from rillwatch_surface._adjustment.block import PointPrior
from rillwatch_surface._sfm.orientation import Orientation, SystematicError
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._camera import Camera, intersect
from rillwatch_surface.model import Site
from rillwatch_surface.model._result import CameraResult, TargetResult
from rillwatch_surface.pipeline._history import History


def _rms(residuals: Floats) -> float:
    return float(np.sqrt((residuals**2).sum() / max(1, len(residuals))))


def camera_results(
    orientation: Orientation, history: History, origin: Floats, degraded: Floats
) -> dict[str, CameraResult]:
    block, labels = orientation.solution.block, orientation.labels
    observations, residuals = block.observations, block.residuals_px()
    then = (
        history.setup.cameras if history.setup and not history.repair else {}
    )  # a repair's shift is no news
    cameras = {}
    for index, (photo, camera) in enumerate(zip(orientation.photos, block.cameras, strict=True)):
        mine, name = observations.photo == index, photo.view.photo.camera
        marks = observations.where(mine & (observations.point < len(labels)))
        cameras[photo.view.photo.name] = CameraResult(
            camera=name,
            centre=(camera.centre + origin).tolist(),
            rotation=camera.camera_from_world.tolist(),
            lens=asdict(camera.lens),
            residual_px=_rms(residuals[mine]),
            tie_points=int(mine.sum()) - len(marks),
            shift_px=_shift_px(then[name], camera, block.points[observations.point[mine]])
            if name in then
            else None,
            degraded_share=float(degraded[index]),
            marks={
                labels[mark.target]: mark.pixel.tolist()
                for mark in orientation.marks
                if mark.photo == index and mark.target in marks.point
            },
        )
    return cameras


def target_results(site: Site, orientation: Orientation, origin: Floats) -> dict[str, TargetResult]:
    block, labels = orientation.solution.block, orientation.labels
    observations, residuals = block.observations, block.residuals_px()
    counts = observations.counts(len(block.points))
    surveyed, targets = {target.label: target for target in site.targets}, {}
    for index in np.flatnonzero(counts[: len(labels)]).tolist():
        known, position = surveyed.get(labels[index]), block.points[index] + origin
        targets[labels[index]] = TargetResult(
            role=known.role if known else "measured",
            position=position.tolist(),
            residual=(position - known.position).tolist() if known and not known.plan_only else None,
            residual_px=_rms(residuals[observations.point == index]),
            photos=int(counts[index]),
        )
    return targets


def _shift_px(then: Camera, now: Camera, points: Floats) -> float:
    then = Camera(then.lens.resized(now.lens.width, now.lens.height), then.camera_from_world, then.centre)
    return float(np.median(np.linalg.norm(now.project(points) - then.project(points), axis=1)))


def measured_targets(orientation: Orientation) -> dict[int, PointPrior]:
    """Each target where the adjusted cameras alone put it.

    The survey's weight is left out, so a later epoch with the same marks comes out with the same cameras.
    """
    block, count = orientation.solution.block, orientation.target_count
    marks = block.observations.where(block.observations.point < count)
    seen = np.flatnonzero(marks.counts(count) >= 2)
    points, normal = (
        intersect(block.cameras, marks.photo, marks.point, marks.pixels, count),
        np.zeros((count, 3, 3)),
    )
    for index, camera in enumerate(block.cameras):
        mine = marks.where((marks.photo == index) & np.isin(marks.point, seen))
        design = camera.jacobians(points[mine.point])[0] / mine.sigma_px[:, None, None]
        normal[mine.point] += design.transpose(0, 2, 1) @ design
    return {int(point): PointPrior(points[point], np.linalg.inv(normal[point])) for point in seen}


def systematic_errors(orientation: Orientation) -> dict[str, SystematicError]:
    """By camera, what the adjusted model still misses."""
    block, targets, found = orientation.solution.block, measured_targets(orientation), {}
    for index, (photo, camera) in enumerate(zip(orientation.photos, block.cameras, strict=True)):
        mine, correction = block.observations.where(block.observations.photo == index), photo.view.correction
        if correction is None:
            continue
        # From the discs as they were found: the observations are less an earlier setup's residuals.
        discs = {
            m.target: m.pixel - correction.at(camera.lens, m.pixel)
            for m in orientation.marks
            if m.photo == index and m.disc
        }
        marks = {
            orientation.labels[point]: (discs[point] - camera.project(targets[point].position))
            / camera.lens.width
            for point in mine.point.tolist()
            if point in targets and point in discs
        }
        found[photo.view.photo.camera] = SystematicError(correction, marks)
    return found
