"""Where things are. A page's path with `API` before it is the same thing for programs."""

from urllib.parse import quote

from rillwatch_server._database import Epoch, Rig

API = "/api/v1"


def rig_path(rig: Rig) -> str:
    return f"/rigs/{quote(rig.name, safe='')}"


def epoch_path(rig: Rig, epoch: Epoch) -> str:
    return f"{rig_path(rig)}/epochs/{epoch.id}"


def image_url(rig: Rig, sha256: str, size: str | None = None) -> str:
    return f"{API}{rig_path(rig)}/images/{sha256}" + (f"/{size}.jpg" if size else "")


def own_path(wanted: str) -> str:
    """`wanted` if it stays on this server, and else the first page."""
    stays = wanted.startswith("/") and not wanted.startswith("//") and "\\" not in wanted
    return wanted if stays and wanted.isprintable() else "/"
