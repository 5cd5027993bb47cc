"""A plan from above with one of its maps, and from the side."""

import io
from typing import TYPE_CHECKING, Literal

import numpy as np

from rillwatch_surface.geometry import rings_of
from rillwatch_surface.planning import Forecast, PlanMaps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PlanMap = Literal["lod", "sigma", "resolution", "cameras"]
PLAN_MAPS: dict[PlanMap, str] = {
    "lod": "Level of detection",
    "sigma": "σ of a height",
    "resolution": "Ground resolution",
    "cameras": "Cameras that see it",
}
_INK, _UNSEEN, _SOIL = "#123f3c", "#c9c4bc", "#a9793c"


def draw_plan(found: Forecast, maps: PlanMaps, shown: PlanMap = "lod") -> bytes:
    """A PNG of 750 by 900 pixels. Grey is region that will not be measured."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure((5, 6), dpi=150)
    above, side = figure.add_axes((0.11, 0.37, 0.86, 0.61)), figure.add_axes((0.11, 0.07, 0.86, 0.13))
    grid, is_count = maps.grid, shown == "cameras"
    extent = grid.west, grid.west + grid.width * grid.cell, grid.north - grid.height * grid.cell, grid.north
    values = getattr(maps, shown) * (1 if is_count else 1000)
    low, high = (0, len(found.cameras)) if is_count else np.nanpercentile(values, (0, 98))
    image = above.imshow(
        values, extent=extent, cmap="viridis" if is_count else "viridis_r", vmin=low, vmax=high, zorder=1
    )
    scale = figure.colorbar(image, figure.add_axes((0.11, 0.29, 0.86, 0.02)), orientation="horizontal")
    scale.set_label(PLAN_MAPS[shown] + ", mm" * (not is_count), labelpad=2)
    scale.locator = MaxNLocator(6, integer=is_count)
    _from_above(above, found)
    _from_the_side(side, found)
    for axes in (above, side):
        axes.set_aspect("equal", adjustable="datalim")
        axes.ticklabel_format(useOffset=False, style="plain")
        axes.locator_params(nbins=5)
    figure.savefig(file := io.BytesIO(), format="png", metadata={"Software": None})
    return file.getvalue()


def _from_above(axes: "Axes", found: Forecast) -> None:
    from matplotlib.patheffects import withStroke

    def name(text: str, at: tuple[float, ...], shift: tuple[int, int]) -> None:
        halo = [withStroke(linewidth=2, foreground="white")]
        axes.annotate(
            text, (at[0], at[1]), shift, textcoords="offset points", ha="center", size=9, path_effects=halo
        )

    for number, ring in enumerate(rings_of(found.plan.region)):
        axes.fill(*np.transpose(ring), facecolor="none" if number else _UNSEEN, edgecolor="none", zorder=0)
        axes.fill(*np.transpose(ring), facecolor="none", edgecolor="black", linewidth=0.8, zorder=2)
    for letter, corner in zip("AB", found.plan.region, strict=False):
        axes.plot(*corner, "o", color="#9c1015", markersize=4)
        name(letter, corner, (0, -13))
    for target in found.targets:
        axes.plot(*target.position[:2], "s", color="black", markerfacecolor="white", markersize=5)
        name(target.label, target.position, (0, 5))
    for number, camera in enumerate(found.cameras, 1):
        axes.plot(*np.transpose([camera.centre, camera.aim])[:2], ":", color=_INK, linewidth=0.7)
        axes.plot(*camera.centre[:2], marker=(3, 0, -camera.azimuth_deg), color=_INK, markersize=9)
        if number in (1, len(found.cameras)):
            name(camera.name, camera.centre, (0, -15))
    axes.use_sticky_edges = False
    axes.margins(0.09)
    axes.set_ylabel("x and y, m", labelpad=1)


def _from_the_side(axes: "Axes", found: Forecast) -> None:
    """Along the first camera's line of sight."""
    first, slope = found.cameras[0], found.plan.slope
    turn = np.angle(sum(np.exp(1j * np.radians(camera.azimuth_deg)) for camera in found.cameras))
    facing, foot = np.array([np.sin(turn), np.cos(turn)]), np.array(first.centre[:2])
    corners = (np.array(found.plan.region) - foot) @ facing
    plot, rise = np.array([corners.min(), corners.max()]), slope * facing[1]
    for camera in found.cameras:
        at = (camera.centre[:2] - foot) @ facing
        top = rise * at + camera.above_ground
        axes.plot(
            [at, at], [rise * at, top], color=_INK, linewidth=1.5, marker="o", markevery=[1], markersize=4
        )
        axes.plot(
            [plot[0], at, plot[1]], [rise * plot[0], top, rise * plot[1]], ":", color=_INK, linewidth=0.5
        )
    reach = np.array([min(0, plot[0]), max(0, plot[1])])
    axes.plot(reach, rise * reach, color=_UNSEEN)
    axes.plot(plot, rise * plot, color=_SOIL, linewidth=3)
    axes.set_xlabel("From the side, m", labelpad=1)
