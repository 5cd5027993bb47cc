"""A survey's model brought into the site's frame: by known targets, or else by the datum and the tape."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from rillwatch_surface._adjustment.control import LEAST_CONTROL
from rillwatch_surface._errors import UnmeasurableError
from rillwatch_surface._sfm.datum import datum_relations, fit_datum
from rillwatch_surface._sfm.naming import Shown, by_layout, locate
from rillwatch_surface._sfm.similarity import Similarity, fit_robustly
from rillwatch_surface._sfm.tape import relation
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.model import Constraint, Datum

# Misfits, as shares of the targets' spread.
_SOUND, _HOPELESS = 0.02, 0.3
_LOOKING_UP = 0.3


def _listed(labels: Iterable[str]) -> str:
    return ", ".join(sorted(labels, key=lambda label: (len(label), label))[:12]) or "none"


def by_targets(
    cameras: Sequence[Camera], shown: Sequence[Shown], known: Mapping[str, Floats], control: Collection[str]
) -> tuple[Similarity, dict[str, Floats]]:
    """Also gives the targets' places in the model."""

    def fit(places: Mapping[str, Floats]) -> tuple[float, Similarity | None]:
        names = [name for name in places if name in control]
        source, target = (np.reshape([of[name] for name in names], (-1, 3)) for of in (places, known))
        if (found := fit_robustly(source, target)) is None:
            return np.inf, None
        apart = np.linalg.norm(found.points(source) - target, axis=1)
        return float(np.median(apart) / target.std(0).max()), found

    places = locate(cameras, [own.pixels for own in shown])
    misfit, frame = fit(places)
    if misfit > _SOUND:
        plain = locate(cameras, by_layout(cameras, shown, known))
        if (other := fit(plain))[0] < misfit:
            (misfit, frame), places = other, plain
    if frame is None:
        raise UnmeasurableError(
            "no control",
            f"{LEAST_CONTROL} control targets that are not in a line must each be found in two photos. "
            f"Found: {_listed(places)}. Targets without a ring code can be named in marks.csv.",
        )
    if misfit > _HOPELESS:
        raise UnmeasurableError(
            "no control", "The targets in the photos do not match their coordinates. Check their labels."
        )
    if np.mean([frame.camera(camera).camera_from_world[2, 2] for camera in cameras]) > _LOOKING_UP:
        raise UnmeasurableError(
            "no control", "The coordinates put the cameras below the ground. Are east and north swapped?"
        )
    return frame, places


def by_tape(
    cameras: Sequence[Camera],
    shown: Sequence[Shown],
    datum: Datum,
    constraints: Sequence[Constraint],
    ground: Floats,
) -> tuple[Similarity, dict[str, Floats]]:
    """Also gives the targets' places in the model."""
    places = locate(cameras, [own.pixels for own in shown])
    index, points = {name: n for n, name in enumerate(places)}, np.reshape(list(places.values()), (-1, 3))
    control = [one for one in constraints if one.role == "control"]
    scales = [
        one.value / np.linalg.norm(places[one.labels[0]] - places[one.labels[1]])
        for one in control
        if one.kind == "distance" and set(one.labels) <= set(places)
    ]
    frame, axis = None, (str(datum.origin), str(datum.x_axis))
    if scales and set(axis) <= set(places):
        relations = [found for one in control if (found := relation(one, index))]
        relations += [one for part in datum_relations(datum, constraints, index) for one in part]
        ends = index[axis[0]], index[axis[1]]
        frame = fit_datum(points, ends, float(np.median(scales)), relations, ground, cameras)
    if frame is None:
        missing = {*axis, *datum.level, *(label for one in control for label in one.labels)} - set(places)
        cause = (
            f"these targets were not found in two photos: {_listed(missing)}"
            if missing
            else "its level targets lie in a line. Add one to the side, or a plumb line"
        )
        raise UnmeasurableError("no control", f"The datum is not fixed, since {cause}.")
    return frame, places
