"""What goes into the orienting of an epoch's photos, and what comes out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
from pydantic import Field

from rillwatch_surface._adjustment.block import Observations, PointPrior, Relation
from rillwatch_surface._adjustment.bundle import Solution
from rillwatch_surface._sfm.lenses import LensState
from rillwatch_surface._targets.marks import Detections, Mark
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.geometry._lens import LENS_TERMS
from rillwatch_surface.model import EngineOptions, ErrorModel
from rillwatch_surface.model._view import CorrectionGrid

LEAST_RIG_PHOTOS, LEAST_SURVEY_PHOTOS = 2, 3  # a survey needs a third to choose among poses


@dataclass(frozen=True)
class SystematicError:
    """What the reference epoch's model of a camera missed. It is taken off a later epoch's observations.

    `marks` are the residuals of the discs by label, in frame widths.
    """

    correction: Annotated[CorrectionGrid, Field(alias="pane")]  # as it is stored
    marks: Mapping[str, Floats]


@dataclass(frozen=True)
class Start:
    """What is known before the adjustment. Targets are numbered as in `labels`.

    `places` are where the cameras see them. A target that is `unsurveyed` is only expected where it is seen.
    """

    photos: Sequence[Detections]
    cameras: Sequence[Camera | None]
    labels: Sequence[str]
    expected: Sequence[PointPrior]
    places: Floats
    control: frozenset[int]
    lenses: Mapping[str, LensState]  # by camera
    options: EngineOptions
    errors: ErrorModel
    hand_held: bool = False
    held: bool = False  # the cameras are an earlier epoch's, and stand in for lost targets
    relocated: Mapping[int, PointPrior] = field(default_factory=dict)  # where moved targets were last seen
    unsurveyed: frozenset[int] = frozenset()
    relations: tuple[Relation, ...] = ()  # as measured
    datum: tuple[Relation, ...] = ()  # they fix the frame where there is no control
    systematic: Mapping[str, SystematicError] = field(
        default_factory=dict
    )  # of the cameras that have stayed put


@dataclass(frozen=True)
class Orientation:
    """The block's first points are the targets. `photos` are those that were used, in the block's order.

    `smooth_px` is the error that neighbouring tie points shared. `control_excess` and `check_excess` are how
    many times worse those targets fit than expected. `repeated` cameras repeat the reference's errors.
    """

    photos: Sequence[Detections]
    solution: Solution
    marks: Sequence[Mark]
    labels: Sequence[str]
    control: frozenset[int]
    rejected: Sequence[int]
    rejected_relations: Sequence[Relation]
    smooth_px: float
    control_excess: float
    check_excess: float
    repeated: bool
    lens_slack: float
    held: bool

    @property
    def target_count(self) -> int:
        return len(self.labels)

    @property
    def cameras(self) -> tuple[Camera, ...]:
        return self.solution.block.cameras

    @property
    def ties(self) -> Observations:
        observations = self.solution.block.observations
        return observations.where(observations.point >= self.target_count)

    @property
    def tie_points(self) -> Floats:
        return self.solution.block.points[np.unique(self.ties.point)]

    @property
    def tie_sigma_px(self) -> float:
        """The standard deviation of one coordinate of a tie point in one photo."""
        block = self.solution.block
        squares = (block.residuals_px()[block.observations.point >= self.target_count] ** 2).sum()
        return float(np.sqrt(squares / (2 * len(self.ties) - 3 * len(self.tie_points))))

    @property
    def focal_sigmas_px(self) -> Floats:
        at = self.solution.block.columns()[0][:, 6 + LENS_TERMS.index("f")]
        return np.sqrt(np.diag(self.solution.camera_covariance))[at]

    @property
    def residual_px(self) -> float:
        return float(np.sqrt(np.mean((self.solution.block.residuals_px() ** 2).sum(1))))
