"""What is amiss with a measured epoch, each in a word and a sentence, and whether it is still usable."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from rillwatch_surface._adjustment.control import FAR_WORSE
from rillwatch_surface._cover.classes import Kind
from rillwatch_surface._cover.light import SHADY_CONTRAST
from rillwatch_surface._sfm.orientation import LEAST_RIG_PHOTOS
from rillwatch_surface.model import EngineOptions, Epoch, Site, Unannounced
from rillwatch_surface.pipeline._change import Change
from rillwatch_surface.pipeline._ground import Measured
from rillwatch_surface.pipeline._handover import Handover
from rillwatch_surface.pipeline._history import History
from rillwatch_surface.pipeline._link import Linked
from rillwatch_surface.pipeline._photos import Opened
from rillwatch_surface.pipeline._start import shows_most_targets
from rillwatch_surface.pipeline._unannounced import TARGETS_ELSEWHERE, by_adjustment, targets_moved

_LOW_SUN_DEG = 20.0
_MUCH_COVER, _MOST_COVER = 0.25, 0.5
_HOLLOWS_HIDDEN, _HOLLOWS_LOST = 0.05, 0.2  # water and snow lie where the rills run
_PONDING = 0.02
_LOOSE_FOCAL = 0.02
_BETTER, _SOFTEST = 1.6, 0.02  # a reference's contrast over its successor's, and what is added to both
_UNCHANGED_INTERVALS, _UNCHANGED_SHARE = 1.5, 0.1
_SUNKEN_POLES = 2  # frost lifts the shallow ones
_HOAR = 0.08  # how much whiter than its hollows hoar frost makes a soil's tops
_NAMES: dict[Kind, str] = {"vegetation": "plants", "residue": "straw", "snow": "snow", "water": "water"}


@dataclass(frozen=True)
class Flag:
    word: str
    sentence: str
    usable: bool = True
    unannounced: Unannounced | None = None


@dataclass(frozen=True)
class Judgement:
    flags: tuple[Flag, ...]
    better_reference: bool

    @property
    def words(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(flag.word for flag in self.flags))

    @property
    def usable(self) -> bool:
        return all(flag.usable for flag in self.flags)

    @property
    def unannounced(self) -> tuple[Unannounced, ...]:
        return tuple(flag.unannounced for flag in self.flags if flag.unannounced)


def judge(
    site: Site,
    epoch: Epoch,
    opened: Sequence[Opened],
    ground: Measured,
    linked: Linked | None,
    change: Change | None,
    history: History,
    sun_deg: float | None,
) -> Judgement:
    options, reference = site.settings.engine, history.reference
    flags = (
        *_frost(epoch, change, history, options),
        *_control(site, ground, linked, history),
        *_cameras(epoch, ground),
        *_replaced(opened, ground, history, options),
        *_cover(ground, options),
        *_weather(ground, history, sun_deg),
        *_tillage(change),
    )
    # Across a repair, the ground cannot be shown to be unchanged.
    if change and reference and history.setup is reference.handover and not history.repair:
        words = {flag.word for flag in flags}
        return Judgement(
            flags, _is_better_reference(epoch, ground, words, change, reference.handover, options)
        )
    return Judgement(flags, False)


def _unannounced(change: Unannounced, usable: bool) -> Flag:
    return Flag("unannounced", change.text, usable, change)


def _replaced(
    opened: Sequence[Opened], ground: Measured, history: History, options: EngineOptions
) -> Iterator[Flag]:
    """A camera without its calibration can join known ones. By themselves, such cameras bend the ground."""
    found = {one.camera: one for one in by_adjustment(ground.orientation, history, options)}
    found |= {one.photo.camera: one.unannounced for one in opened if one.unannounced}
    known = sum(photo.view.photo.camera not in found for photo in ground.orientation.photos)
    for one in found.values():
        yield _unannounced(one, known >= LEAST_RIG_PHOTOS)


def _frost(epoch: Epoch, change: Change | None, history: History, options: EngineOptions) -> Iterator[Flag]:
    """Soil is brought in here and there. Only ice, or the swelling of clay, lifts all of a plot at once."""
    if change is None or change.tilled or change.mean is None:
        return
    lately = timedelta(days=options.heave_days)
    levels = [(0.0, 0.0, change.risen)]
    # Ground that is as the reference saw it has not heaved, whatever was measured in between.
    if (last := history.level) and epoch.time - last.time < lately and not _unchanged(change):
        levels.append((last.mean, last.half_width, 1.0 if history.heaved else change.risen_lately))
    for mean, half_width, risen in levels:
        if risen > options.heave_share and change.mean - mean > options.heave_mm / 1000 + np.hypot(
            change.half_width, half_width
        ):
            yield Flag(
                "frost",
                f"The whole plot has risen by {1000 * (change.mean - mean):.1f} mm, as by frost, "
                "swelling or tillage. That is not soil gained, so this epoch is not usable.",
                usable=False,
            )
            return


def _control(site: Site, ground: Measured, linked: Linked | None, history: History) -> Iterator[Flag]:
    orientation, block = ground.orientation, ground.orientation.solution.block
    is_tied = history.setup is not None and not history.repair.resurveyed
    if linked and linked.conflict:
        yield Flag("control", linked.conflict)
    if orientation.held:
        yield Flag(
            "control", "Too few targets were found, so the cameras are taken to stand where they last did."
        )
        if is_tied and shows_most_targets(orientation.photos, orientation.target_count):
            yield _unannounced(TARGETS_ELSEWHERE, usable=False)
        return
    if ground.stable or not block.control or orientation.control_excess < FAR_WORSE:
        return
    stated = {target.label: target.sigma for target in site.targets}
    taken = np.median([np.sqrt(prior.covariance[0, 0]) for prior in block.control.values()])
    claimed = np.median([stated.get(orientation.labels[point], 0.0) for point in block.control])
    if taken < FAR_WORSE * claimed:
        return
    if is_tied:
        yield Flag(
            "control",
            "The targets no longer hold the frame, so the change is not usable. Did frost lift them?",
            usable=False,
        )
        yield _unannounced(
            targets_moved(f"they lie about {1000 * taken:.0f} mm from where they stood"), False
        )
    else:
        yield Flag(
            "control",
            f"The control fits to {taken:.2g} m, not the {claimed:g} m assumed. Every σ allows for that. "
            "Is the survey out of date?",
        )


def _cameras(epoch: Epoch, ground: Measured) -> Iterator[Flag]:
    orientation = ground.orientation
    if len(orientation.photos) == 2:
        yield Flag("two-cameras", "Only two photos could be used. No third checks them, so every σ is wider.")
    if orientation.lens_slack > 1:
        yield Flag(
            "lens", "A lens no longer fits its calibration, so every σ is wider. Was it zoomed or changed?"
        )
    focal = np.median(orientation.focal_sigmas_px / [camera.lens.f for camera in orientation.cameras])
    if epoch.hand_held and focal > _LOOSE_FOCAL:
        yield Flag(
            "lens",
            f"The photos fix the focal length only to {focal:.0%}, and the depth of the relief no better. "
            "Add photos tilted towards the middle, or calibrate the lens.",
        )


def _cover(ground: Measured, options: EngineOptions) -> Iterator[Flag]:
    shares = {kind: ground.surface.share(kind, ground.plot) for kind in _NAMES}
    seen = np.count_nonzero(np.isfinite(ground.surface.height)) / np.count_nonzero(ground.plot.region)
    hidden, hollows = sum(shares.values()), shares["snow"] + shares["water"]
    least = options.least_usable_coverage
    if hidden < _MUCH_COVER and hollows < _HOLLOWS_HIDDEN and seen > max(1 - _MOST_COVER, least):
        return
    masked = " and ".join(f"{share:.0%} as {_NAMES[kind]}" for kind, share in shares.items() if share >= 0.01)
    sentence = f"Only {seen:.0%} of the plot was measured" + (f", with {masked} masked." if masked else ".")
    if hidden > _MOST_COVER:
        sentence += " If that is bare ground, take the kind out of `masks` in site.toml."
    usable = bool(hollows < _HOLLOWS_LOST and seen > least)
    yield Flag("cover", sentence + ("" if usable else " What is hidden may have changed most."), usable)


def _weather(ground: Measured, history: History, sun_deg: float | None) -> Iterator[Flag]:
    light = ground.light
    if light.white_tops > _HOAR:
        # Without a darker day to go by, it may be the soil's own pale stones.
        then = history.reference.handover.light if history.reference else None
        sentence = "The tops of the clods are white, as with hoar frost, which may have lifted them."
        yield Flag("frost", sentence, usable=then is None or then.white_tops > _HOAR / 2)
    elif light.is_glaring:
        yield Flag("glare", "The ground glares against the light, so the interval is wider.")
    elif ground.wet:
        if ground.raining and ground.surface.share("water", ground.plot) > _PONDING:
            sentence = "It is raining, and water stands on the plot. Not all of it can be told from soil."
            yield Flag("rain", sentence, usable=False)
        elif ground.raining:
            yield Flag("rain", "It is raining: there are drops on the windows.")
        yield Flag("wet", "The soil shines with water. It then reads a little low, so the interval is wider.")
    low = sun_deg is not None and 0 < sun_deg < _LOW_SUN_DEG and light.contrast > SHADY_CONTRAST
    if light.is_shady or (low and light.sunshine > 0):
        sun = "A low sun" if sun_deg is None else f"The sun, {sun_deg:.0f}° high,"
        yield Flag(
            "low-sun", f"{sun} casts long shadows, so heights are less sure than under cloud or at noon."
        )


def clods_are_clear(ground: Measured, options: EngineOptions) -> bool:
    """Whether the heights show the clods well enough to tell if they are new ones."""
    return not (ground.raining or ground.light.is_glaring or any(_cover(ground, options)))


def _tillage(change: Change | None) -> Iterator[Flag]:
    if change and change.tilled:
        yield Flag("tillage", "The soil looks freshly tilled. If it was, add the date to `tillage`.")


def _is_better_reference(
    epoch: Epoch, ground: Measured, words: set[str], change: Change, then: Handover, options: EngineOptions
) -> bool:
    """Whether it shows the reference's ground unchanged and in a far better light, or else thawed."""
    if (
        then.light is None
        or change.mean is None
        or words - {"low-sun"}
        or abs(epoch.time - then.time) > timedelta(days=options.reference_days)
    ):
        return False
    heave = options.heave_mm / 1000
    if (
        change.mean < -heave - change.half_width
        and change.risen < 1 - options.heave_share
        and change.kept_shape
    ):
        points = ground.orientation.solution.block.points
        sunk = [
            then.targets[label].position[2] - points[n, 2] > 2 * heave
            for n, label in enumerate(ground.orientation.labels)
            if label in then.targets
        ]
        return epoch.time > then.time and ("frost" in then.flags or sum(sunk) >= _SUNKEN_POLES)
    if epoch.hand_held or not set(then.flags) - {"control"}:  # a survey's contrast is as much its camera's
        return False
    spoilt = bool(set(then.flags) - {"low-sun", "control"})
    softer = (then.light.contrast + _SOFTEST) / (ground.light.contrast + _SOFTEST)
    return _unchanged(change) and softer > (1 / _BETTER if spoilt else _BETTER)


def _unchanged(change: Change) -> bool:
    level = change.mean is not None and abs(change.mean) < _UNCHANGED_INTERVALS * change.half_width
    return level and change.significant < _UNCHANGED_SHARE
