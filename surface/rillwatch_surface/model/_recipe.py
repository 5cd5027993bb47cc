"""What a result was made from, and the one test of whether it is stale."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

from pydantic import TypeAdapter

from rillwatch_surface.model._result import VERSION
from rillwatch_surface.model._site import Site

_SITE = TypeAdapter(Site)
# Tillage acts through the choice of reference, and the others change no map.
_NOT_MEASURED = {"name", "timezone", "tillage", "bulk_density", "tillage_direction_deg"}


@dataclass(frozen=True)
class Recipe:
    """`inputs` is a digest of an epoch's photos and of what the engine reads of the site, its options too.

    `reference` names the very result that the epoch is compared with, and `version` is the engine's.
    """

    inputs: str | None
    reference: str | None = None
    version: str | None = VERSION

    @classmethod
    def of(
        cls,
        site: Site,
        time: datetime,
        photos: Sequence[tuple[str, str, str]],
        reference: str | None = None,
        marks: Mapping[str, Mapping[str, tuple[float, float]]] | None = None,
    ) -> "Recipe":
        """Each photo is given by its name, its camera, and any text that changes when its bytes do.

        `marks`, by those names, stand in for the site's.
        """
        then, cameras = site.at(time), {camera for _, camera, _ in photos}
        marks = then.marks if marks is None else marks
        used = replace(
            then,
            lenses={camera: lens for camera, lens in then.lenses.items() if camera in cameras},
            marks={name: marks[name] for name, _, _ in photos if name in marks},
        )
        new_bodies = [  # the same lens file once more, which nothing else here would show
            (camera, change.time.timestamp())
            for change, before in zip(site.changes, site.stages, strict=False)
            for camera, lens in sorted(change.lenses.items())
            if change.time <= time and camera in cameras and lens and lens == before.lenses.get(camera)
        ]
        # Without defaults, so that a setting added by a later release does not make every result stale.
        parts = _SITE.dump_python(
            used, mode="json", exclude={"settings": _NOT_MEASURED}, exclude_defaults=True
        )
        parts["settings"].get("masks", []).sort()
        parts |= {"new_bodies": new_bodies} if new_bodies else {}
        text = json.dumps([parts, [(name, content) for name, _, content in photos]], sort_keys=True)
        return cls(hashlib.sha256(text.encode()).hexdigest(), reference)

    def stale_by(self, wanted: "Recipe") -> Literal["inputs", "reference", "version"] | None:
        """Why a result made by this recipe is not what `wanted` would give. The gravest cause comes first."""
        if self.inputs != wanted.inputs:
            return "inputs"
        if self.reference != wanted.reference:
            return "reference"
        return "version" if self.version != wanted.version else None
