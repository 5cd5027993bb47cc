"""Draws a layout as a PDF, to scale."""

import io
from itertools import groupby
from typing import Any

from rillwatch_surface._targets.rings import RING, SECTORS, sectors_of
from rillwatch_surface.printing._layouts import FOOT, GAP, MARGIN, PLATE, Layout

_POINTS = 72 / 0.0254  # in a metre
_RULER_MM = 150
_TICK = 0.0015


def _target(page: Any, number: int, radius: float) -> None:
    """About the origin, in points."""
    half, (inner, outer) = PLATE * radius, (edge * radius for edge in RING)
    page.setFillGray(0)
    page.rect(-half, -half, 2 * half, 2 * half, stroke=0, fill=1)
    page.setFont("Helvetica", 8)
    page.drawString(-half, -half - 0.45 * GAP * _POINTS, str(number))
    reach = half + _TICK * _POINTS
    page.lines([(-reach, 0, reach, 0), (0, -reach, 0, reach)])
    page.setFillGray(1)
    page.circle(0, 0, radius, stroke=0, fill=1)
    start = 90.0
    for is_filled, run in groupby(sectors_of(number)):  # joined, so that no hairline parts two sectors
        extent = -360 / SECTORS * len(list(run))
        if is_filled:
            path = page.beginPath()
            path.arc(-outer, -outer, outer, outer, start, extent)
            path.arcTo(-inner, -inner, inner, inner, start + extent, -extent)
            path.close()
            page.drawPath(path, stroke=0, fill=1)
        start += extent


def _foot(page: Any, caption: str) -> None:
    left, bottom, millimetre = MARGIN * _POINTS, MARGIN * _POINTS, _POINTS / 1000
    page.setFillGray(0)
    page.setFont("Helvetica", 8)
    page.drawString(left, (FOOT - 0.010) * _POINTS, caption)
    page.drawString(
        left,
        (FOOT - 0.014) * _POINTS,
        f"Print at 100 %, on matt paper. This ruler must be {_RULER_MM} mm long.",
    )
    page.line(left, bottom, left + _RULER_MM * millimetre, bottom)
    for mark in range(0, _RULER_MM + 1, 10):
        at = left + mark * millimetre
        page.line(at, bottom, at, bottom + (2 if mark % 50 else 4) * millimetre)


def draw(layout: Layout) -> bytes:
    from reportlab.pdfgen.canvas import Canvas

    file = io.BytesIO()
    page = Canvas(file, pagesize=(layout.paper[0] * _POINTS, layout.paper[1] * _POINTS), invariant=True)
    page.setTitle("Rillwatch targets")
    page.setViewerPreference("PrintScaling", "None")
    for centres in layout.pages:
        page.setLineWidth(0.4)
        for number, (x, y) in centres.items():
            page.saveState()
            page.translate(x * _POINTS, y * _POINTS)
            _target(page, number, layout.diameter / 2 * _POINTS)
            page.restoreState()
        _foot(page, f"Rillwatch, discs of {1000 * layout.diameter:g} mm. {layout.caption}")
        page.showPage()
    page.save()
    return file.getvalue()
