"""The scans of an E57 file, each moved by its pose."""

from pathlib import Path
from typing import Any

import numpy as np

from rillwatch_surface.geometry._arrays import Floats

_MOST_POINTS_A_BYTE = 2  # three fields of a few bits each


def _scan(file: Any, number: int) -> Floats:
    from scipy.spatial.transform import Rotation

    fields = file.read_scan(number, transform=False, ignore_missing_fields=True)
    if "cartesianX" in fields:
        points = np.column_stack([fields[f"cartesian{axis}"] for axis in "XYZ"]).astype(float)
    else:
        reach, turn, rise = (
            fields[f"spherical{name}"].astype(float) for name in ("Range", "Azimuth", "Elevation")
        )
        points = reach[:, None] * np.column_stack(
            [np.cos(rise) * np.cos(turn), np.cos(rise) * np.sin(turn), np.sin(rise)]
        )
    # By name, since files list a quaternion's parts in any order.
    scan = file.data3d[number]
    if scan.isDefined("pose/rotation"):
        points = Rotation.from_quat([scan["pose"]["rotation"][part].value() for part in "xyzw"]).apply(points)
    if scan.isDefined("pose/translation"):
        points += [scan["pose"]["translation"][axis].value() for axis in "xyz"]
    return points


def read_scans(path: Path, most: int) -> Floats:
    """The valid points of all scans, in metres. Raises ValueError for a bad file."""
    try:
        import pye57
    except ImportError:
        raise ValueError(
            "it is E57, whose library, pye57, is not installed here. Save it as LAZ or PLY with CloudCompare"
        ) from None
    try:
        with pye57.E57(str(path)) as file:
            counts = [file.get_header(number).point_count for number in range(file.scan_count)]
            if sum(counts) > _MOST_POINTS_A_BYTE * path.stat().st_size:
                raise ValueError("its count of points is corrupt")
            if sum(counts) > most:
                raise ValueError(f"it has more than {most:,} points")
            return np.concatenate(
                [np.empty((0, 3)), *(_scan(file, n) for n, count in enumerate(counts) if count)]
            )
    except pye57.libe57.E57Exception as error:
        raise ValueError(
            f"the E57 file is truncated or corrupt ({str(error).strip().splitlines()[0]})"
        ) from None
