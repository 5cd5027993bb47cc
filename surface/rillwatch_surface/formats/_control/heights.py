"""Targets whose height was not surveyed."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rillwatch_surface.formats._files.reading import some, warn
from rillwatch_surface.formats._tables.no_data import coded_heights
from rillwatch_surface.model import Target

_RELIEF = 0.1  # of the survey's span: how far a target may lie from the plane of the others
_LEAST_BREADTH = 0.02  # of their length: known heights along a narrower strip give no slope across it


def with_heights(path: Path, targets: Sequence[Target]) -> tuple[Target, ...]:
    """Those with NaN or a code for z become control in plan only, and start on the plane of the others."""
    if not targets:
        return ()
    places = np.array([target.position for target in targets])
    span, unknown = float(np.ptp(places[:, :2], axis=0).max()), np.isnan(places[:, 2])
    if (coded := coded_heights(places[:, 2], zero=True, apart=span)) is not None:
        unknown |= coded
    if not unknown.any():
        return tuple(targets)
    is_control = np.array([target.role == "control" for target in targets])
    known = places[~unknown & is_control]
    middle = known.mean(0) if len(known) else np.zeros(3)
    slope, _, rank, _ = np.linalg.lstsq((known - middle)[:, :2], (known - middle)[:, 2], rcond=_LEAST_BREADTH)
    labels = [target.label for target, is_unknown in zip(targets, unknown, strict=True) if is_unknown]
    warn(path, f"the height of {some(labels)} is not known, so only the position in plan is used")
    if rank < 2:
        warn(
            path,
            "the vertical is not fixed, since that takes three control heights off one line. The targets are "
            "taken as about level, so the heights and slopes of results are not true ones",
        )
    heights = middle[2] + (places - middle)[:, :2] @ slope
    return tuple(
        replace(target, position=(*target.position[:2], float(z)), sigma_z=_RELIEF * span, plan_only=True)
        if is_unknown
        else target
        for target, z, is_unknown in zip(targets, heights, unknown, strict=True)
    )
