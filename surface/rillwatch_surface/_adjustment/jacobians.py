"""How a point's pixel moves with the point, the pose and the lens."""

import numpy as np

from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._camera import Camera


def derivatives(camera: Camera, points: Floats) -> tuple[Floats, Floats]:
    """By the point (n, 2, 3), and by turn, centre and `LENS_TERMS` (n, 2, 17).

    A turn is a small rotation vector applied after `camera_from_world`.
    """
    lens, local = camera.lens, camera.local(points)
    x, y, inverse_z = local[:, 0] / local[:, 2], local[:, 1] / local[:, 2], 1 / local[:, 2]
    zero, one, r2 = np.zeros_like(x), np.ones_like(x), x * x + y * y
    divisor = 1 + r2 * (lens.d1 + r2 * (lens.d2 + r2 * lens.d3))
    radial = (1 + r2 * (lens.k1 + r2 * (lens.k2 + r2 * (lens.k3 + r2 * lens.k4)))) / divisor
    slope = 2 * (lens.k1 + r2 * (2 * lens.k2 + r2 * (3 * lens.k3 + r2 * 4 * lens.k4)))
    slope = (slope - 2 * radial * (lens.d1 + r2 * (2 * lens.d2 + r2 * 3 * lens.d3))) / divisor
    mixed = slope * x * y + 2 * lens.p1 * x + 2 * lens.p2 * y
    bent_by_ray = _matrices(
        [radial + slope * x * x + 2 * lens.p1 * y + 6 * lens.p2 * x, mixed],
        [mixed, radial + slope * y * y + 6 * lens.p1 * y + 2 * lens.p2 * x],
    )
    pixel_by_bent = np.array([[lens.f + lens.b1, lens.b2], [0, lens.f]])
    by_local = (
        pixel_by_bent
        @ bent_by_ray
        @ _matrices([inverse_z, zero, -x * inverse_z], [zero, inverse_z, -y * inverse_z])
    )
    by_point = by_local @ camera.camera_from_world
    bent_x = x * radial + 2 * lens.p1 * x * y + lens.p2 * (r2 + 2 * x * x)
    bent_y = y * radial + 2 * lens.p2 * x * y + lens.p1 * (r2 + 2 * y * y)
    by_matrix = _matrices([bent_x, one, zero, bent_x, bent_y], [bent_y, zero, one, zero, zero])
    powers = [r2**power / divisor for power in (1, 2, 3, 4)]
    by_distortion = pixel_by_bent @ _matrices(
        [*(x * power for power in powers), 2 * x * y, r2 + 2 * x * x],
        [*(y * power for power in powers), r2 + 2 * y * y, 2 * x * y],
    )
    by_turn = np.cross(local[:, None, :], by_local)
    return by_point, np.concatenate([by_turn, -by_point, by_matrix, by_distortion], axis=2)


def _matrices(top: list[Floats], bottom: list[Floats]) -> Floats:
    return np.array([top, bottom]).transpose(2, 0, 1)
