"""One exception for memory that runs out. NumPy and numba raise it themselves."""

from collections.abc import Iterator
from contextlib import contextmanager

import cv2


@contextmanager
def memory_errors() -> Iterator[None]:
    """OpenCV has an error code for it, and passes on C++'s exception by name."""
    try:
        yield
    except cv2.error as error:
        if f"({cv2.Error.StsNoMem}:" in str(error) or "bad_alloc" in str(error):
            raise MemoryError(str(error).strip()) from error
        raise
