"""From the light on a sensor to a JPEG's pixels: plainly, and as a real camera in a housing does it."""

import cv2
import numpy as np


def _with_drops(image, wet, shift_px, blur_px, brighter):
    wet = wet[..., None]
    return image * (1 - wet) + brighter * wet * cv2.blur(np.roll(image, shift_px, 0), (blur_px,) * 2)


def _grainy(rng, image, gain, iso=100):
    grain = np.float32(gain) * np.sqrt(np.maximum(image, 0) * (iso / 100) / 4000 + 1e-6)
    return np.clip(image + grain * rng.standard_normal(image.shape, np.float32), 0, 1) ** np.float32(1 / 2.2)


def _bytes(tone):
    return (255 * np.clip(tone, 0, 1) + 0.5).astype(np.uint8)


def plain(rng, image, drops=False):
    """Drops on the window, exposure, noise and gamma."""
    width = image.shape[1]
    if drops:
        wet = np.zeros(image.shape[:2], np.float32)
        for u, v, size in rng.uniform([0, 0, 0.02], [1, 0.67, 0.06], (30, 3)) * width:
            cv2.circle(wet, (int(u), int(v)), int(size), 1.0, -1)
        image = _with_drops(image, cv2.blur(wet, (width // 60,) * 2), 15, width // 80, 1.15)
    image *= np.float32(0.17 / image[::16, ::16].mean() * rng.uniform(0.8, 1.25) * rng.normal(1, 0.02, 3))
    return _bytes(_grainy(rng, image, width / 6000))


def _through_the_glass(image, pane):
    """A wavy window, colour fringes, and a kit lens's soft corners."""
    size = image.shape[1::-1]
    u, v = np.meshgrid(*(np.arange(n, dtype=np.float32) - (n - 1) / 2 for n in size))
    du, dv = (cv2.resize(axis, size, interpolation=cv2.INTER_CUBIC) for axis in pane)
    for c, fringe in enumerate((1.0004, 1.0, 0.9995)):
        at = (u * fringe + du + (size[0] - 1) / 2, v * fringe + dv + (size[1] - 1) / 2)
        image[..., c] = cv2.remap(image[..., c], *at, cv2.INTER_LANCZOS4, borderMode=cv2.BORDER_REFLECT)
    soft = ((u * u + v * v) / (u * u + v * v).max())[..., None]
    return image + soft * (cv2.GaussianBlur(image, (0, 0), 1.2) - image)


def _in_the_rain(rng, image):
    """Streaks in the air, drops on the window, and a beam that shakes."""
    shake = cv2.line(
        np.zeros((7, 7), np.float32), *(3 + np.outer([1, -1], rng.integers(-1, 2, 2))).tolist(), 1.0
    )
    height, width = image.shape[:2]
    streaks, wet = np.zeros((2, height, width), np.float32)
    for u, v, length in rng.uniform([0, 0, 20], [width, height, 110], (2500, 3)):
        cv2.line(
            streaks, (int(u), int(v)), (int(u + 0.2 * length), int(v + length)), rng.uniform(0.02, 0.1), 2
        )
    for u, v, size in rng.uniform([0, 0, 0.015], [1, 0.67, 0.05], (rng.integers(6, 22), 3)) * width:
        cv2.circle(wet, (int(u), int(v)), int(size), rng.uniform(0.5, 1), -1)
    image = 0.93 * image + image.mean() * (0.07 + 2 * cv2.blur(streaks, (3, 3))[..., None])
    image = _with_drops(image, cv2.blur(wet, (width // 40,) * 2), 25, width // 60, 1.1)
    return cv2.filter2D(image, -1, shake / shake.sum())


def in_a_housing(rng, image, pane, iso, rain):
    """With the camera's own white balance, tone curve, noise reduction and sharpening."""
    image = _through_the_glass(image, pane)
    if rain:
        image = _in_the_rain(rng, image)
    mean = image[::16, ::16].mean((0, 1))
    image *= np.float32(
        0.17 / mean.mean() * (mean.mean() / mean) ** rng.uniform(0.3, 0.5) * rng.uniform(0.85, 1.2)
    )
    tone = _grainy(rng, image, 0.5, iso)
    tone += 0.35 * tone * (1 - tone) * (2 * tone - 1)
    luma, *chroma = cv2.split(cv2.cvtColor(tone, cv2.COLOR_RGB2YCrCb))
    if iso > 800:
        luma, chroma = cv2.bilateralFilter(luma, 5, 0.03, 1.2), [cv2.blur(c, (5, 5)) for c in chroma]
    luma += 0.6 * (luma - cv2.GaussianBlur(luma, (0, 0), 0.8))
    return _bytes(cv2.cvtColor(cv2.merge([luma, *chroma]), cv2.COLOR_YCrCb2RGB))
