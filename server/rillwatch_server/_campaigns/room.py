"""Exports of any length are written a map at a time, so what limits them is the disk."""

import shutil
from typing import Any

from rillwatch_server._campaigns.results import Results
from rillwatch_server._campaigns.selection import MOST_BY_FIGURES, Asked, Needs, Selection
from rillwatch_surface.analysis import Campaign

# In an epoch's own bytes: a copy from a remote store, its maps, its part of the cube, and both again zipped.
_BYTES_FACTOR = 8
_USED_SHARE = 0.5  # of the free space: stations and workers go on writing meanwhile


def with_room(results: Results, asked: Asked, needs: Needs, **reading: Any) -> Campaign:
    """The whole results of no more epochs than the scratch folder has room to export."""
    most = MOST_BY_FIGURES
    if results.has_surface():
        latest = results.measured(None, include_unusable=True)
        folder = results.folder(latest.result_key, latest.result_files)
        size = sum((folder / name).stat().st_size for name in latest.result_files)
        room = _USED_SHARE * shutil.disk_usage(results.scratch).free
        most = min(most, int(room / (_BYTES_FACTOR * size)))
    return Selection.of(results, asked, most, needs, whole=True, **reading).campaign
