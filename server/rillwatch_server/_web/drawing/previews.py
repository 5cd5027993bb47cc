"""Photos at sizes for a screen, as the sensor had them, so that marks lie where they belong."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from PIL import Image, UnidentifiedImageError

from rillwatch_server._errors import RefusedError
from rillwatch_server._store.files import Store, made_once, photo_key
from rillwatch_surface import read_pixels, read_size

Size = Literal["small", "medium", "large"]
_SIDES_PX = {"small": 480, "medium": 1400, "large": 8000}
MOST_PIXELS = 160_000_000  # above the largest medium-format sensor


def preview(store: Store, sha256: str, size: Size, scratch: Path) -> bytes:
    def make() -> bytes:
        with _opened(store, sha256, scratch) as photo:
            shown = photo.point(lambda value: value / 256) if photo.mode.startswith("I;16") else photo
            if shown.mode not in ("RGB", "L"):
                shown = shown.convert("RGB")
            shown.thumbnail((_SIDES_PX[size],) * 2)  # decodes a JPEG at a fraction of its size
            shown.save(file := io.BytesIO(), "JPEG", quality=75, progressive=True)
            return file.getvalue()

    if size == "large":  # seldom wanted, and nearly as big as the photo
        return make()
    return made_once(store, f"previews/{sha256[:2]}/{sha256}-{size}.jpg", make)


def size_px(store: Store, sha256: str, scratch: Path) -> tuple[int, int]:
    if (size := read_size(store.local(photo_key(sha256), scratch))) is None:
        with _opened(store, sha256, scratch) as photo:  # it words the refusal
            return photo.size
    return size


def _decoded(path: Path) -> Image.Image:
    """Pillow reads no HEIC, and of a RAW file only its thumbnail. It also turns a TIFF."""
    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            return Image.open(path, formats=["JPEG", "PNG"])
    except UnidentifiedImageError:
        return Image.fromarray(read_pixels(path))


@contextmanager
def _opened(store: Store, sha256: str, scratch: Path) -> Iterator[Image.Image]:
    path = store.local(photo_key(sha256), scratch)
    try:
        with _decoded(path) as photo:
            if photo.width * photo.height > MOST_PIXELS:
                raise Image.DecompressionBombError
            yield photo
    except Image.DecompressionBombError:
        raise RefusedError(f"the photo is over the limit of {MOST_PIXELS // 10**6} megapixels") from None
    except (OSError, ValueError, SyntaxError):
        raise RefusedError(
            "the photo cannot be shown: it is damaged, or no JPEG, PNG, TIFF, HEIC or RAW"
        ) from None
