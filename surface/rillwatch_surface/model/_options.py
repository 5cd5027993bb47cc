"""The engine's numbers that a scientist might tune or must cite: `[engine]` and `[errors]` in `site.toml`."""

from typing import Any

from pydantic import ConfigDict, Field
from pydantic.dataclasses import dataclass

_CONFIG = ConfigDict(extra="forbid", allow_inf_nan=False)


def _number(default: float, least: float, most: float, does: str) -> Any:
    return Field(default=default, ge=least, le=most, strict=True, description=does)


@dataclass(frozen=True, kw_only=True, config=_CONFIG)
class EngineOptions:
    """The limits and scales of the engine's steps. A value out of range raises `ValueError`.

    >>> EngineOptions(most_residual_px=0.5).least_tie_points
    75
    """

    least_tie_points: int = _number(75, 30, 5000, "An epoch with fewer tie points fails.")
    most_residual_px: float = _number(1.0, 0.01, 5, "An epoch with a larger RMS reprojection error fails.")
    blunder_sigmas: float = _number(4.5, 2.5, 20, "An image observation this far off is left out.")
    moved_target_sigmas: float = _number(6.0, 3, 100, "A target this far from its place has moved.")
    focal_jump_share: float = _number(
        0.007, 0.001, 1, "A focal length that changes by more is an unannounced change."
    )
    link_limit_mm: float = _number(
        30.0, 1, 10**5, "If no target stayed at a repair and the ground is further off, a new period starts."
    )

    matched_photos: int = _number(7, 1, 20, "The most photos that are matched with each base photo.")
    least_ncc: float = _number(
        0.5, 0.1, 0.95, "A pixel with a lower normalised cross-correlation has no height."
    )
    smoothness: float = _number(
        14.0, 1, 100, "The weight of the matcher's regulariser. Less keeps more relief and noise."
    )
    occlusion_lift_share: float = _number(
        0.25,
        0,
        1,
        "Heights are lowered by this share of the unresolved relief, for hollows hidden from view.",
    )
    anchor_above_relit: float = _number(
        0.45,
        0,
        1,
        "Heights are anchored to the reference's shape if the shading changed by more. 1 is never.",
    )

    dark_brightness: float = _number(
        0.1, 0, 0.9, "A photo whose median is below this share of white is too dark."
    )
    leaf_excess_green: float = _number(
        0.09, 0.01, 1, "A pixel with a higher (2G - R - B) / (R + G + B) is a leaf."
    )
    most_snow_share: float = _number(
        0.6, 0.01, 1, "With more of the region under snow, the status is `snow`."
    )
    least_usable_coverage: float = _number(
        0.15, 0, 1, "An epoch that measured less of the region is not usable."
    )

    heave_mm: float = _number(1.0, 0, 1000, "A rise of this much beyond its interval is flagged as `frost`.")
    heave_share: float = _number(0.85, 0.5, 1, "For that, more than this share of the plot must have risen.")
    heave_days: float = _number(45.0, 0, 366, "A rise since the last usable epoch counts for this long.")
    reference_days: float = _number(21.0, 0, 366, "A flagged reference gives way to a better one this soon.")

    m3c2_normal_radii: float = _number(
        10.0, 1, 100, "The radius over which normals are fitted, in `m3c2_radius`."
    )
    m3c2_least_share: float = _number(
        0.3, 0.01, 0.95, "A cylinder that both epochs saw less of has no distance."
    )


@dataclass(frozen=True, kw_only=True, config=_CONFIG)
class ErrorModel:
    """The a priori standard deviations, and the factors that size the errors which no adjustment shows.

    A lens's shares are of its focal length. An error in pixels is one of parallax.

    >>> ErrorModel(gloss_px=0.3).heat_focal_share
    0.0015
    """

    calibration_focal_share: float = _number(
        1e-3, 1e-6, 0.1, "σ of a rig's focal length against its lens file."
    )
    calibration_centre_share: float = _number(
        8e-4, 1e-6, 0.1, "σ of its principal point against its lens file."
    )
    daily_focal_share: float = _number(
        4e-4, 1e-6, 0.1, "σ of its focal length against the reference epoch's."
    )
    daily_centre_share: float = _number(
        2e-4, 1e-6, 0.1, "σ of its principal point against the reference epoch's."
    )
    heat_focal_share: float = _number(
        1.5e-3, 0, 0.1, "σ of the stretch that heat gives all focal lengths alike."
    )
    target_drift_rad: float = _number(
        2e-5, 1e-6, 0.01, "σ of a sound target's place between epochs, over its range."
    )
    camera_creep_mm: float = _number(
        5.0, 0.01, 1000, "σ of a camera's place between epochs, where it stands in for targets."
    )
    camera_creep_rad: float = _number(2e-3, 1e-6, 0.1, "σ of its attitude then.")
    independent_ties: int = _number(
        30, 1, 10**5, "All tie points of a rig weigh as this many independent ones."
    )
    independent_ties_per_photo: int = _number(40, 1, 10**5, "The same for each photo of a hand-held survey.")

    relief_share_vertical: float = _number(
        0.7, 0, 5, "A cell's σ over the ground's rise along a pixel, from above."
    )
    relief_share_oblique: float = _number(0.9, 0, 5, "The same in a slanting view.")
    shade_factor: float = _number(
        1.6, 0, 20, "How a cell's σ grows with the contrast of deep shade, unless it is anchored."
    )
    wet_factor: float = _number(1.2, 1, 20, "A cell's σ on wet soil over that on dry.")
    pixels_per_error: float = _number(9.0, 1, 10**4, "Matching ties this many pixels to one error.")
    local_light_share: float = _number(
        0.08, 0, 1, "The share of a cell's σ that a whole cylinder has in common."
    )

    relit_px: float = _number(
        0.052, 0, 5, "The plot-wide error of anchored heights, when the shading is wholly new."
    )
    correction_share: float = _number(
        0.17, 0, 2, "The share of anchoring's correction that is taken as its error."
    )
    halves_share: float = _number(0.25, 0, 2, "The same for what the two halves of the cameras disagree by.")
    free_light_share: float = _number(
        0.1, 0, 2, "The plot-wide error of heights that are not anchored, over their σ."
    )
    free_contrast_share: float = _number(1.2, 0, 20, "What each unit of changed contrast adds to that.")
    slaked_share: float = _number(
        0.5, 0, 2, "The share of the clods' lost relief that may hide in their hollows."
    )
    gloss_px: float = _number(
        0.15, 0, 5, "The plot-wide error of wet soil, whose highlights lie below its surface."
    )
    hidden_hollow_px: float = _number(
        0.7, 0, 50, "How far the change under snow or water may differ from that around."
    )
