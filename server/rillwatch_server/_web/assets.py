"""Styles, scripts and icons, and what lets a phone install the pages. None of it says anything of a rig."""

import hashlib
import io
from functools import cache
from pathlib import Path

import numpy as np
from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import JSONResponse
from PIL import Image, ImageDraw

router = APIRouter()

_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml", ".png": "image/png"}
_FILES = {
    path.name: path.read_bytes()
    for path in sorted(Path(__file__).with_name("static").iterdir())
    if path.suffix in _TYPES
}
_VERSION = hashlib.sha256(b"".join(_FILES.values())).hexdigest()[:10]
_ICONS = {f"icon-{size}.png": size for size in (192, 512)}
_BRAND, _SOIL = "#123f3c", "#e9b872"


def asset(name: str) -> str:
    return f"/static/{name}?v={_VERSION}"


@router.get("/static/{file}")
def static(file: str) -> Response:
    if file not in _FILES and file not in _ICONS:
        raise HTTPException(404, "There is no such file.")
    data = _versioned(file) if file in _FILES else _icon(_ICONS[file])
    return Response(
        data, headers={"Cache-Control": "max-age=31536000, immutable"}, media_type=_TYPES[Path(file).suffix]
    )


@router.get("/service-worker.js")
def service_worker() -> Response:
    """At the root, since a worker serves only the paths below its own."""
    return Response(_versioned("service-worker.js"), media_type=_TYPES[".js"])


@router.get("/app.webmanifest")
def manifest() -> Response:
    icons = [
        {"src": asset(name), "sizes": f"{size}x{size}", "type": "image/png", "purpose": purpose}
        for name, size in _ICONS.items()
        for purpose in ("any", "maskable")
    ]
    described = {"name": "Rillwatch", "short_name": "Rillwatch", "start_url": "/", "display": "standalone"}
    colours = {"theme_color": _BRAND, "background_color": _BRAND}
    return JSONResponse({**described, **colours, "icons": icons}, media_type="application/manifest+json")


def _versioned(name: str) -> bytes:
    """Scripts name each other with the version too, so that no browser mixes two releases."""
    return _FILES[name].replace(b"VERSION", _VERSION.encode())


@cache
def _icon(size: int) -> bytes:
    """A camera's eye above the profile of a rill, as in icon.svg."""
    side = 1024
    pen = ImageDraw.Draw(picture := Image.new("RGB", (side, side), _BRAND))
    across = np.linspace(0, 1, 200)
    depth = 0.57 + 0.2 * np.exp(-(((across - 0.5) / 0.13) ** 2))
    pen.polygon([*zip(across * side, depth * side, strict=True), (side, side), (0, side)], _SOIL)
    pen.circle((side / 2, side * 0.35), side * 0.14, outline="white", width=side // 18)
    picture.resize((size, size), Image.Resampling.LANCZOS).save(file := io.BytesIO(), "PNG")
    return file.getvalue()
