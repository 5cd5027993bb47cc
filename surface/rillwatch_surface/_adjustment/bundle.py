"""The bundle adjustment (Triggs and others, 2000): Levenberg-Marquardt on

    χ² = Σ |pixel - projection|² / σ² + Σ (value - prior)ᵀ C⁻¹ (value - prior).

With the normal equations [[U, W], [Wᵀ, V]], the points are removed by the Schur complement U - W V⁻¹ Wᵀ,
whose inverse is the cameras' covariance.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from rillwatch_surface._adjustment.block import Block
from rillwatch_surface.geometry import Lens
from rillwatch_surface.geometry._arrays import Floats, Ints
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.geometry._lens import LENS_TERMS

_MOST_STEPS = 40
_CONVERGED = 1e-2  # a drop in χ² this small moves nothing by more than a tenth of its σ
_ROBUST_CONVERGED = 3e-3  # as a share of the cost; a robust fit only sorts out blunders
_CAUCHY_SIGMAS = 3.0
_DENSE_SHARE = 0.1  # where most photos see most points, as on a rig, full matrices multiply faster
_FREE_POINT_WEIGHT = 1e-6  # keeps a point that no photo sees from making the system singular


@dataclass(frozen=True)
class _Normal:
    """The normal equations [[cameras, coupling], [couplingᵀ, points]] · step = right.

    The points' part is one 3 by 3 block for each, and `links` among the few that relations have `linked`.
    """

    cameras: Floats
    coupling: Floats | sparse.csr_matrix
    points: Floats
    camera_right: Floats
    point_right: Floats
    linked: Ints
    links: Floats

    def reduced(self, damping: float) -> tuple[Floats, sparse.csr_matrix, Floats | sparse.csr_matrix]:
        """The cameras' own system, the inverse of the points' part, and coupling times that inverse."""
        damped, count = self.points * (1 + damping * np.eye(3)), len(self.points)
        blocks = np.linalg.inv(damped)
        blocks[self.linked] = 0
        inverse = sparse.bsr_matrix((blocks, np.arange(count), np.arange(count + 1))).tocsr()
        if len(self.linked):
            joint, at = np.linalg.inv(block_diag(*damped[self.linked]) + self.links), _axes(self.linked)
            places = np.repeat(at, len(at)), np.tile(at, len(at))
            inverse += sparse.csr_matrix((joint.ravel(), places), inverse.shape)
        gain = self.coupling @ inverse
        cameras = self.cameras + damping * np.diag(np.diag(self.cameras))
        return cameras - _dense(gain @ self.coupling.T), inverse, gain


@dataclass(frozen=True)
class Solution:
    """The adjusted block. Covariances follow from the stated σ; multiply by `sigma0`² for the fit's own."""

    block: Block
    cost: float  # χ²
    sigma0: float
    _normal: _Normal

    @cached_property
    def _reduced(self) -> tuple[Floats, sparse.csr_matrix, Floats | sparse.csr_matrix]:
        return self._normal.reduced(0.0)

    @cached_property
    def camera_covariance(self) -> Floats:
        """In the order of `Block.columns`."""
        system = self._reduced[0]
        return _solve(system, np.eye(len(system)))

    def point_covariances(self, points: Ints) -> Floats:
        """Each point's own noise together with what it inherits from the cameras."""
        _, inverse, gain = self._reduced
        at = _axes(points)
        rows = _dense(gain[:, at]).T.reshape(len(points), 3, gain.shape[0])
        own = inverse[np.repeat(at, 3), np.repeat(at.reshape(-1, 3), 3, axis=0).ravel()] if len(at) else []
        return np.asarray(own).reshape(-1, 3, 3) + rows @ self.camera_covariance @ rows.transpose(0, 2, 1)

    def joint_covariance(self, points: Ints) -> Floats:
        """Of these points' coordinates, one point after another."""
        _, inverse, gain = self._reduced
        rows = _dense(gain[:, _axes(points)]).T
        return inverse[_axes(points)][:, _axes(points)].toarray() + rows @ self.camera_covariance @ rows.T


def adjust(block: Block, *, robust: bool = False) -> Solution:
    """Raises `numpy.linalg.LinAlgError` if the observations leave the block undetermined."""
    cost, damping = _cost(block, robust), 1e-9
    normal = _linearise(block, robust)
    for _ in range(_MOST_STEPS):
        system, inverse, gain = normal.reduced(damping)
        camera_step = _solve(system, (normal.camera_right - gain @ normal.point_right.ravel())[:, None])[:, 0]
        left = normal.point_right.ravel() - normal.coupling.T @ camera_step
        trial = _moved(block, camera_step, (inverse @ left).reshape(-1, 3))
        trial_cost = _cost(trial, robust)
        settled = abs(cost - trial_cost) < (_ROBUST_CONVERGED * cost if robust else _CONVERGED)
        if trial_cost < cost:
            block, cost, damping = trial, trial_cost, damping / 30
            normal = normal if settled else _linearise(block, robust)
        else:
            damping = max(1e-7, damping * 30)
        if settled:
            break
    known = (
        2 * len(block.observations)
        + 3 * len(block.control)
        + np.count_nonzero(_camera_priors(block)[1].diagonal())
    )
    known += len(_related_misfits(block))
    unknown = len(normal.cameras) + 3 * len({*block.observations.point.tolist(), *block.control})
    return Solution(block, cost, float(np.sqrt(cost / max(1, int(known) - unknown))), normal)


def _axes(points: Ints) -> Ints:
    """Where these points' coordinates stand among all."""
    return (3 * points[:, None] + np.arange(3)).ravel()


def _dense(matrix: Floats | sparse.csr_matrix) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _solve(system: Floats, right: Floats) -> Floats:
    """Scaled first, since the unknowns' units differ by many orders."""
    diagonal = np.diag(system)
    if not np.all(diagonal > 0):
        raise np.linalg.LinAlgError("a camera is not tied to anything")
    scale = 1 / np.sqrt(diagonal)[:, None]
    return scale * np.linalg.solve(system * scale * scale.T, right * scale)


def _terms(lens: Lens) -> Floats:
    return np.array([getattr(lens, term) for term in LENS_TERMS])


def _camera_priors(block: Block) -> tuple[Floats, Floats]:
    """For each camera unknown, prior minus value, and the priors' weight matrix."""
    columns, count = block.columns()
    misfit, weight, stretch = np.zeros((3, count))
    for prior in block.lenses:
        free = prior.sigma > 0
        at = columns[prior.photos[0], 6:][free]
        misfit[at] = (_terms(prior.lens) - _terms(block.cameras[prior.photos[0]].lens))[free]
        weight[at] = prior.sigma[free] ** -2.0
        stretch[at] = np.where(np.flatnonzero(free) == 0, block.heat * prior.lens.f, 0)
    for photo, pose in block.poses.items():
        camera, at = block.cameras[photo], columns[photo, :6]
        turn = cv2.Rodrigues(pose.camera.camera_from_world @ camera.camera_from_world.T)[0].ravel()
        misfit[at] = [*turn, *(pose.camera.centre - camera.centre)]
        weight[at] = np.repeat([pose.sigma_rad, pose.sigma], 3) ** -2.0
    shared = weight * stretch  # Sherman and Morrison's inverse of the covariance with the heat added
    return misfit, np.diag(weight) - np.outer(shared, shared) / (1 + shared @ stretch)


def _point_priors(block: Block) -> tuple[Ints, Floats, Floats]:
    """The control points, prior minus value, and their weight matrices."""
    points, priors = np.array(list(block.control), int), block.control.values()
    misfit = np.reshape([prior.position for prior in priors], (-1, 3)) - block.points[points]
    return points, misfit, np.linalg.inv(np.reshape([prior.covariance for prior in priors], (-1, 3, 3)))


def _related_misfits(block: Block) -> Floats:
    misfits = (one.misfit(block.points[list(one.points)]) / one.sigma for one in block.relations)
    return np.concatenate([[], *misfits])


def _links(block: Block) -> tuple[Ints, Floats, Floats]:
    """The points that relations join, and the relations' normal equations among them."""
    linked = np.array(sorted({point for one in block.relations for point in one.points}), int)
    links, right = np.zeros((3 * len(linked),) * 2), np.zeros(3 * len(linked))
    for relation in block.relations:
        misfit, slopes = relation.linearised(block.points)
        at = _axes(np.searchsorted(linked, relation.points))
        links[np.ix_(at, at)] += slopes.T @ slopes
        right[at] -= slopes.T @ misfit
    return linked, links, right.reshape(-1, 3)


def _cost(block: Block, robust: bool) -> float:
    squares = (block.residuals_px() ** 2).sum(1) / block.observations.sigma_px**2
    if robust:
        squares = _CAUCHY_SIGMAS**2 * np.log1p(squares / _CAUCHY_SIGMAS**2)
    camera_misfit, camera_weight = _camera_priors(block)
    _, misfit, weight = _point_priors(block)
    priors = camera_misfit @ camera_weight @ camera_misfit + np.einsum("ni,nij,nj", misfit, weight, misfit)
    return float(squares.sum() + priors + (_related_misfits(block) ** 2).sum())


def _linearise(block: Block, robust: bool) -> _Normal:
    observations, residuals = block.observations, block.residuals_px()
    weight = observations.sigma_px**-2.0
    if robust:
        weight = weight / (1 + weight * (residuals**2).sum(1) / _CAUCHY_SIGMAS**2)
    columns, count = block.columns()
    camera_misfit, camera_weight = _camera_priors(block)
    cameras, camera_right = camera_weight, camera_weight @ camera_misfit
    points = np.tile(_FREE_POINT_WEIGHT * np.eye(3), (len(block.points), 1, 1))
    point_right, entries = np.zeros_like(block.points), []
    for photo, camera in enumerate(block.cameras):
        rows, free = np.flatnonzero(observations.photo == photo), columns[photo] >= 0
        seen, at, root = observations.point[rows], columns[photo, free], np.sqrt(weight[rows])[:, None, None]
        by_point, by_camera = camera.jacobians(block.points[seen])
        by_point, by_camera = by_point * root, by_camera[..., free] * root
        misfit, flat = residuals[rows, :, None] * root, by_camera.reshape(-1, len(at))
        cameras[np.ix_(at, at)] += flat.T @ flat
        camera_right[at] += flat.T @ misfit.ravel()
        # A photo shows each point at most once, so these indices do not repeat.
        points[seen] += by_point.transpose(0, 2, 1) @ by_point
        point_right[seen] += (by_point * misfit).sum(1)
        blocks = by_camera.transpose(0, 2, 1) @ by_point
        places = np.broadcast_arrays(at[None, :, None], 3 * seen[:, None, None] + np.arange(3))
        entries.append([array.ravel() for array in (blocks, *places)])
    values, row, column = (np.concatenate(part) for part in zip(*entries, strict=True))
    control, misfit, control_weight = _point_priors(block)
    points[control] += control_weight
    point_right[control] += (control_weight @ misfit[..., None])[..., 0]
    linked, links, linked_right = _links(block)
    point_right[linked] += linked_right
    coupling = sparse.coo_matrix((values, (row, column)), (count, 3 * len(points)))
    coupling = (
        coupling.toarray() if len(values) > _DENSE_SHARE * np.prod(coupling.shape) else coupling.tocsr()
    )
    return _Normal(cameras, coupling, points, camera_right, point_right, linked, links)


def _moved(block: Block, camera_step: Floats, point_step: Floats) -> Block:
    columns, cameras = block.columns()[0], []
    for camera, step in zip(block.cameras, np.where(columns >= 0, camera_step[columns], 0.0), strict=True):
        lens = replace(
            camera.lens, **dict(zip(LENS_TERMS, (_terms(camera.lens) + step[6:]).tolist(), strict=True))
        )
        rotation = cv2.Rodrigues(step[:3])[0] @ camera.camera_from_world
        cameras.append(Camera(lens, rotation, camera.centre + step[3:6]))
    return replace(block, cameras=tuple(cameras), points=block.points + point_step)
