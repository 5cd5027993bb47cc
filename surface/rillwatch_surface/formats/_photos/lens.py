"""Lens files in Metashape's and OpenCV's forms."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Literal
from xml.etree import ElementTree

import numpy as np

from rillwatch_surface._errors import InputError
from rillwatch_surface.formats._files.foreign import refuse_foreign
from rillwatch_surface.formats._files.reading import understood, warn
from rillwatch_surface.formats._files.text import MEGABYTE, decode, read_bytes
from rillwatch_surface.formats._photos.lens_documents import parse_lens
from rillwatch_surface.geometry import Lens

_FOCAL_RANGE = (0.1, 100.0)  # in image widths: from wider than any frame lens to a telescope
_LARGEST_SIDE = 65535  # JPEG's own limit
_Elements = Mapping[str, ElementTree.Element]


def _children(element: ElementTree.Element) -> _Elements:
    return {child.tag.casefold().replace("_", ""): child for child in element}


def _numbers(element: ElementTree.Element) -> list[float]:
    text = _children(element).get("data", element).text or ""
    try:
        values = [float(word.rstrip(",").replace(",", ".")) for word in text.split()]
    except ValueError:
        values = []
    if not values or not all(map(math.isfinite, values)):
        raise ValueError(f"<{element.tag}> holds '{text.strip()[:40]}', not a number")
    return values


def _term(elements: _Elements, name: str, default: float | None = None) -> float:
    if name in elements:
        value, *more = _numbers(elements[name])
        if more:
            raise ValueError(f"<{name}> holds several numbers")
        return value
    if default is None:
        raise ValueError(f"<{name}> is missing")
    return default


def _from_metashape(elements: _Elements) -> Lens:
    projection = (elements["projection"].text or "").strip() if "projection" in elements else "frame"
    if projection.casefold() != "frame":
        raise ValueError(f"the projection is '{projection}', and only frame lenses can be used")
    if _term(elements, "p3", 0) or _term(elements, "p4", 0):
        raise ValueError("p3 and p4 are not part of the lens model. Calibrate without them")
    width, height = _term(elements, "width"), _term(elements, "height")
    if "f" not in elements and "fy" in elements:  # early PhotoScan, which counts from the image's corner
        f = _term(elements, "fy")
        b1, b2 = _term(elements, "fx") - f, _term(elements, "skew", 0)
        cx, cy = _term(elements, "cx"), _term(elements, "cy")
    else:
        f, b1, b2 = _term(elements, "f"), _term(elements, "b1", 0), _term(elements, "b2", 0)
        cx, cy = width / 2 + _term(elements, "cx", 0), height / 2 + _term(elements, "cy", 0)
    k1, k2, k3, k4, p2, p1 = (_term(elements, name, 0.0) for name in ("k1", "k2", "k3", "k4", "p1", "p2"))
    return Lens(int(width), int(height), f, cx - 0.5, cy - 0.5, b1, b2, k1, k2, k3, k4, p1, p2)


def _first(elements: _Elements, *names: str) -> list[float]:
    return next((_numbers(elements[name]) for name in names if name in elements), [])


def _size(elements: _Elements) -> list[float]:
    for names in (("imagewidth", "imageheight"), ("width", "height")):
        if all(name in elements for name in names):
            return [_term(elements, name) for name in names]
    if len(size := _first(elements, "imagesize", "resolution", "cameraresolution", "size")) != 2:
        raise ValueError(
            "image_width or image_height is missing: the size of the photos that were calibrated"
        )
    return size


def _from_opencv(elements: _Elements) -> Lens:
    matrix = _first(elements, "cameramatrix", "intrinsics", "intrinsicmatrix", "intrinsic", "k", "mtx")
    if len(matrix) != 9 or matrix[3] or matrix[6:] != [0, 0, 1]:
        raise ValueError("the camera matrix must be 3 by 3: fx 0 cx, 0 fy cy, 0 0 1")
    width, height = _size(elements)
    named = [name for name in elements if re.fullmatch(r"d|dist(ortion)?(co\w*|param\w*|s)?", name)]
    if not named and (
        others := [e.tag for name, e in elements.items() if re.search("dist|coef|^[kp][12]$", name)]
    ):
        raise ValueError(f"'{others[0][:40]}' is not known. Give the terms as distortion_coefficients")
    terms = _first(elements, *named)
    model = " ".join(e.text or "" for name, e in elements.items() if name.endswith("model")).casefold()
    if re.search("fisheye|equidistant|omni|kannala", model) or _term(elements, "fisheyemodel", 0):
        raise ValueError("it uses OpenCV's fisheye model. Calibrate with the plain or the rational one")
    if any(terms[8:]):
        raise ValueError(
            "it uses OpenCV's thin-prism or tilt terms. Calibrate with at most k1 to k6, p1 and p2"
        )
    k1, k2, p1, p2, k3, d1, d2, d3 = [*terms, *[0.0] * 8][:8]
    fx, skew, cx, _, fy, cy = matrix[:6]
    return Lens(
        int(width), int(height), fy, cx, cy, fx - fy, skew, k1, k2, k3, 0.0, p1, p2, d1=d1, d2=d2, d3=d3
    )


def _check(lens: Lens) -> Lens:
    if not (0 < lens.width <= _LARGEST_SIDE and 0 < lens.height <= _LARGEST_SIDE):
        raise ValueError(f"{lens.width} by {lens.height} is not the size of a photo in pixels")
    for focal in (lens.f, lens.f + lens.b1):
        if not _FOCAL_RANGE[0] <= focal / lens.width <= _FOCAL_RANGE[1]:
            raise ValueError(f"the focal length is {focal:g}, but must be in pixels")
    if not (0 < lens.cx < lens.width - 1 and 0 < lens.cy < lens.height - 1):
        raise ValueError("the principal point is outside the photo. Metashape counts it from the centre")
    return lens


def _reaches_corners(lens: Lens) -> bool:
    corners = np.array([(u, v) for u in (0, lens.width - 1) for v in (0, lens.height - 1)], float)
    return bool(np.isfinite(lens.rays(corners)).all())


def read_lens(path: Path) -> Lens:
    """A lens in Metashape's XML, or in OpenCV's XML, YAML or JSON. Terms that are left out are zero."""
    refuse_foreign(path := Path(path), data := read_bytes(path, 16 * MEGABYTE))
    try:
        root, syntax = parse_lens(decode(data))
        if root.tag.casefold() == "calibration":
            maker, lens = "Metashape", _check(_from_metashape(_children(root)))
        elif root.tag.casefold() == "opencv_storage":
            maker, lens = "OpenCV", _check(_from_opencv(_children(root)))
        else:
            raise ValueError(
                f"is not a lens file: it begins <{root.tag}>, not Metashape's <calibration> "
                "or OpenCV's <opencv_storage>"
            )
    except ValueError as error:
        raise InputError(path, str(error)) from None
    if not _reaches_corners(lens):
        warn(path, "its distortion does not hold out to the photo's corners. Calibrate with points there too")
    kind = f"{'rational ' * lens.is_rational}lens of {lens.width} by {lens.height} pixels, f = {lens.f:.1f}"
    understood(path, format=f"{maker} {syntax}", kind=kind, units={"f": "px"})
    return lens


def _metashape_xml(lens: Lens) -> str:
    terms = {"f": lens.f, "cx": lens.cx + 0.5 - lens.width / 2, "cy": lens.cy + 0.5 - lens.height / 2}
    terms |= {name: getattr(lens, name) for name in ("b1", "b2", "k1", "k2", "k3", "k4")}
    terms |= {"p1": lens.p2, "p2": lens.p1}
    return (
        "<calibration>\n  <projection>frame</projection>\n"
        f"  <width>{lens.width}</width>\n  <height>{lens.height}</height>\n"
        + "".join(f"  <{name}>{value}</{name}>\n" for name, value in terms.items() if value)
        + "</calibration>\n"
    )


def _opencv_xml(lens: Lens) -> str:
    def matrix(name: str, columns: int, *values: float) -> str:
        return (
            f'<{name} type_id="opencv-matrix">\n  <rows>{len(values) // columns}</rows>\n'
            f"  <cols>{columns}</cols>\n  <dt>d</dt>\n"
            f"  <data>{' '.join(str(float(value)) for value in values)}</data>\n</{name}>\n"
        )

    divisor = (lens.d1, lens.d2, lens.d3) if lens.is_rational else ()
    return (
        f"<opencv_storage>\n<image_Width>{lens.width}</image_Width>\n"
        f"<image_Height>{lens.height}</image_Height>\n"
        + matrix("Camera_Matrix", 3, lens.f + lens.b1, lens.b2, lens.cx, 0, lens.f, lens.cy, 0, 0, 1)
        + matrix("Distortion_Coefficients", 1, lens.k1, lens.k2, lens.p1, lens.p2, lens.k3, *divisor)
        + "</opencv_storage>\n"
    )


def write_lens(path: Path, lens: Lens, form: Literal["metashape", "opencv"] = "metashape") -> None:
    """Save a lens. One with `b2` or `k4` is refused in OpenCV's form, which has neither.

    A rational one is always saved in OpenCV's form, since Metashape's cannot hold it.
    """
    form = "opencv" if lens.is_rational else form
    if form == "opencv" and (lens.k4 or (lens.b2 and not lens.is_rational)):
        raise InputError(path, "OpenCV's form cannot hold this lens's b2 and k4. Use Metashape's")
    body = _opencv_xml(lens) if form == "opencv" else _metashape_xml(lens)
    path.write_text(f'<?xml version="1.0" encoding="UTF-8"?>\n{body}', encoding="utf-8")
