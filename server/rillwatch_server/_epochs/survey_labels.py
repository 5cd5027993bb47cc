"""The targets that can be marked in a photo."""

import re
from collections.abc import Iterable

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from rillwatch_server._database import Epoch, Rig
from rillwatch_surface import Site

_IN_A_KIT = 12  # on the printed frame, of which the tape names only the four corners
_SURVEYS_ASKED = 20


def markable_labels(session: Session, rig: Rig, site: Site) -> list[str]:
    """On a plot, targets need no coordinates: also those that its surveys found, and the rest of its kit."""
    if not rig.hand_held:
        return list(site.labels)
    has_targets = func.jsonb_typeof(Epoch.result["targets"]) == "object"
    latest = select(Epoch.result["targets"]).where(Epoch.rig_id == rig.id, has_targets)
    found = session.scalars(latest.order_by(Epoch.time.desc()).limit(_SURVEYS_ASKED))
    marked = (label for labels in site.marks.values() for label in labels)
    labels = {*site.labels, *marked, *(label for targets in found for label in targets)}
    first = min(_numbers(site.labels), default=1)
    kit = set(range(first, first + _IN_A_KIT)) - _numbers(labels)
    return sorted(labels | set(map(str, kit)), key=lambda label: (len(label), label))


def _numbers(labels: Iterable[str]) -> set[int]:
    return {int(found[1]) for label in labels if (found := re.fullmatch(r"\D*([0-9]{1,3})", label))}
