"""A sun from any side, on matte soil and on wet."""

from dataclasses import dataclass

import cv2
import numba
import numpy as np

from rillwatch._demo.field.light import open_sky
from rillwatch._demo.field.render import look_up

_SKY_REACH = 0.05


@numba.njit(cache=True)
def _swept(relief, drift, drop):
    """1 where a sun that stands before the first row reaches a cell."""
    lit, shadow, columns = (
        np.empty_like(relief),
        relief[0].astype(np.float64),
        np.arange(relief.shape[1]) * 1.0,
    )
    for j in range(relief.shape[0]):
        shadow = np.interp(columns + drift, columns, shadow) - drop
        for i in range(relief.shape[1]):
            lit[j, i] = min(1.0, max(0.0, 1 + (relief[j, i] - shadow[i]) / 0.002))
            shadow[i] = max(shadow[i], relief[j, i])
    return lit


def _sunlit(terrain, sun):
    """Where the sun reaches past the clods. Its direction is taken against the slope's plane."""
    across = abs(sun[0]) > abs(sun[1])
    along, beside = (sun[0], sun[1]) if across else (sun[1], sun[0])
    order = np.s_[:: -1 if along > 0 else 1]
    turned = np.ascontiguousarray((terrain.surface.T if across else terrain.surface)[order])
    lit = _swept(turned, beside / abs(along), terrain.canvas.cell * sun[2] / abs(along))[order]
    return np.ascontiguousarray(lit.T if across else lit)


def _past_the_rig(on, sun):
    """The same past the rig's beam and legs."""
    shade = np.ones([side // 10 for side in on.shape], np.float32)
    legs = [[(x, 0, 4.6), (x, y, 0)] for x in (-2.8, 2.8) for y in (-1.5, 1.5)]
    for timber in np.array([[(-2.8, 0, 4.6), (2.8, 0, 4.6)], *legs]):
        on_ground = timber[:, :2] - np.outer((timber[:, 2] - on.slope * timber[:, 1]) / sun[2], sun[:2])
        line = ((on_ground - [on.x0, on.y0]) / (10 * on.cell)).astype(np.int32)
        cv2.polylines(shade, [line], False, 0.0, on.cells(0.016))
    return cv2.resize(on.blurred(shade, 0.008), on.shape[::-1])


def matte_light(terrain, rng, share):
    """The light on each cell, with a `share` of it from a sun on the left."""
    drift, elevation = rng.uniform(-0.6, 0.6), np.radians(rng.uniform(25, 45))
    sun = np.array([-1 / np.hypot(1, drift), drift / np.hypot(1, drift), np.tan(elevation)])
    sx, sy, sz = np.float32(sun)
    along_y, along_x = np.gradient(terrain.surface, np.float32(terrain.canvas.cell))
    up = 1 / np.sqrt(1 + along_x**2 + along_y**2)
    direct = np.maximum(0, (sz - sx * along_x - sy * along_y) * up) / sz * _sunlit(terrain, sun)
    return share * direct + (1 - share) * (1 + up) / 2 * open_sky(terrain, _SKY_REACH)


@numba.njit(cache=True, fastmath=True, parallel=True)
def _reflect(colour, tilt, state, rays, lights):
    """Turns `colour` into radiance: diffuse, plus a GGX lobe with Schlick's Fresnel term for water."""
    sx, sy, sz = lights[0]
    for j in numba.prange(colour.shape[0]):
        for i in range(colour.shape[1]):
            wet, sunny, sky = state[j, i]
            nz = 1 / np.sqrt(1 + tilt[j, i, 0] ** 2 + tilt[j, i, 1] ** 2)
            nx, ny = -tilt[j, i, 0] * nz, -tilt[j, i, 1] * nz
            dx, dy, dz = rays[j, i]
            back = -1 / np.sqrt(dx * dx + dy * dy + dz * dz)
            vx, vy, vz = dx * back, dy * back, dz * back
            to_sun, to_eye = max(0.0, nx * sx + ny * sy + nz * sz), max(0.1, nx * vx + ny * vy + nz * vz)
            half = 1 / np.sqrt((sx + vx) ** 2 + (sy + vy) ** 2 + (sz + vz) ** 2)
            aligned = max(0.0, (nx * (sx + vx) + ny * (sy + vy) + nz * (sz + vz)) * half)
            rough = (0.06 if wet > 1.5 else 0.22) ** 2
            lobe = rough / (aligned * aligned * (rough - 1) + 1) ** 2
            glint = lobe * (0.02 + 0.98 * (1 - 0.5 / half) ** 5) / (4 * to_eye) * min(1.0, 4 * to_sun)
            mirror, film = 0.02 + 0.98 * (1 - max(to_eye, 0.3)) ** 5, min(wet, 1.0)
            for c in range(3):
                from_sun = lights[1, c] * sunny * (colour[j, i, c] * to_sun + film * glint)
                colour[j, i, c] = from_sun + lights[2, c] * sky * (
                    colour[j, i, c] * (1 + nz) / 2 + film * mirror
                )
    return colour


@dataclass(frozen=True)
class Glossy:
    """Shading that differs from camera to camera where the ground is wet."""

    colour: np.ndarray
    slope: float
    tilt: np.ndarray  # the relief's dz/dx and dz/dy
    state: np.ndarray  # gloss (1 wet, 2 water), and the shares of the sun and the sky that arrive
    lights: np.ndarray  # the sun's direction, its colour, and the sky's

    @classmethod
    def of(cls, terrain, colour, gloss, share, elevation_deg, azimuth_deg):
        """`share` is the sun's on level ground. Azimuth 0 is ahead of the cameras, and 90 to their right."""
        on, (elevation, azimuth) = terrain.canvas, np.radians([elevation_deg, azimuth_deg])
        sun = np.array([np.sin(azimuth), np.cos(azimuth), np.tan(elevation)]) * np.cos(elevation)
        redness, blue = 0.08 + 0.3 * np.exp(-elevation_deg / 15), np.array([-1, 0, 1])
        lights = np.array(
            [sun, share / sun[2] * (1 - redness * blue), (1 - share) * (1 + 0.5 * share * blue)]
        )
        sun_over_slope = sun - [0, 0, on.slope * sun[1]]
        lit = _sunlit(terrain, sun_over_slope) * _past_the_rig(on, sun_over_slope) if share else 0 * gloss
        along_y, along_x = np.gradient(terrain.surface, np.float32(on.cell))
        tilt = cv2.merge([along_x, along_y])
        return cls(colour, on.slope, tilt, cv2.merge([gloss, lit, open_sky(terrain, _SKY_REACH)]), lights)

    def of_ground(self, columns, rows, rays):
        colour, tilt, state = (
            look_up(layer, columns, rows) for layer in (self.colour, self.tilt, self.state)
        )
        for axis, (at, cells) in enumerate(zip((columns, rows), self.tilt.shape[1::-1], strict=True)):
            tilt[(at < 0) | (at > cells - 1), axis] *= -1  # in the canvas's mirror image
        tilt[..., 1] += self.slope
        return _reflect(colour, tilt, state, rays, self.lights)

    def of_plate(self, plate, paint, rays):
        normal = plate.axes[2]
        tilt, state = (
            np.full((*paint.shape, len(of)), of, np.float32) for of in (-normal[:2] / normal[2], (0.5, 1, 1))
        )
        return _reflect(np.float32(paint)[..., None].repeat(3, -1), tilt, state, rays, self.lights)
