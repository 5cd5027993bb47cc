"""A server's rig on this machine. A station has only the base install, so imports wait until a call."""

import shutil
import tempfile
import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rillwatch_surface.analysis import Campaign, Filters
    from rillwatch_surface.model import EpochResult

Progress = Callable[[str, float], None]


@dataclass(frozen=True, kw_only=True)
class Pulled:
    """What a pull did. Of the rig's `epochs`, those that were `fetched` were new or had changed.

    `stale` ones are being measured again, and `pending` ones have no result yet.
    """

    rig: str
    epochs: int
    fetched: int
    removed: int
    files: int
    size_bytes: int
    stale: int
    pending: int


def pull_rig(
    url: str,
    rig: str | None,
    out: Path,
    *,
    token: str | None = None,
    ca_file: Path | None = None,
    progress: Progress | None = None,
) -> Pulled:
    """Bring a server's rig into the result folder `out`, fetching only what that lacks.

    `url` is the server's, or with `rig` None that of the rig's page. The token defaults to `RILLWATCH_TOKEN`.
    `ca_file` holds the authority of a certificate that the system does not know. Raises `InputError`.
    """
    from rillwatch._remote.client import RigClient
    from rillwatch._remote.mirror import Mirror

    with RigClient(url, rig, token, ca_file) as client:
        return Mirror(client, Path(out)).update(progress or (lambda step, done: None), with_maps=True)


def open_rig(
    url: str,
    *,
    token: str | None = None,
    ca_file: Path | None = None,
    cache: Path | None = None,
    include_unusable: bool = False,
    filters: "Filters | None" = None,
) -> "Campaign":
    """The rig at an address such as `https://example.org/rigs/north`, as it is now.

    Its figures, history and weather come at once, and an epoch's maps when they are first read. They are kept
    in the folder `cache`, or else for as long as the campaign is. The rest is as in `pull_rig`.
    """
    from rillwatch._remote.client import RigClient
    from rillwatch._remote.mirror import Mirror
    from rillwatch_surface.analysis import read_campaign

    client = RigClient(url, None, token, ca_file)
    mirror = Mirror(client, Path(cache or tempfile.mkdtemp(prefix="rillwatch-")))
    weakref.finalize(mirror, client.close)
    if cache is None:
        weakref.finalize(mirror, shutil.rmtree, mirror.out, ignore_errors=True)
    mirror.update(lambda step, done: None, with_maps=False)
    campaign = read_campaign(mirror.out, include_unusable=include_unusable, filters=filters)

    def folder(epoch: "EpochResult") -> Path:
        mirror.fetch_maps(found := campaign.folder(epoch))
        return found

    return replace(campaign, folder=folder)
