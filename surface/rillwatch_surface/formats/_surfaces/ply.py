"""The vertices of a PLY file, in text or binary."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

_HEADER_BYTES = 65536
_SIZES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES = _SIZES | {"float": "f4", "double": "f8"}


def read_vertices(path: Path, most: int) -> NDArray[Any]:
    """A record for each vertex, with a field for each property. Raises ValueError for a bad file."""
    with path.open("rb") as file:
        head, end, rest = file.read(_HEADER_BYTES).partition(b"end_header")
        if not end:
            raise ValueError("its header does not end")
        form, elements = "", list[tuple[str, int, list[list[str]]]]()
        for words in (line.split() for line in head.decode("latin-1").splitlines()):
            if len(words) == 3 and words[0] == "format":
                form = words[1]
            elif len(words) == 3 and words[0] == "element":
                elements.append((words[1], int(words[2]), []))
            elif len(words) >= 3 and words[0] == "property" and elements:
                elements[-1][2].append(words[1:])
        if not elements or elements[0][0] != "vertex" or any(words[0] == "list" for words in elements[0][2]):
            raise ValueError("it does not begin with plain vertices")
        _, count, properties = elements[0]
        if not 0 < count <= most:
            raise ValueError(f"it has {count:,} vertices, and from 1 to {most:,} can be read")
        start = len(head) + len(end) + (0 if form == "ascii" else rest.find(b"\n") + 1)
        file.seek(start)
        if form == "ascii":
            lines = filter(str.strip, io.TextIOWrapper(file, "latin-1"))
            vertices = np.loadtxt(lines, [(words[-1], "f8") for words in properties], max_rows=count, ndmin=1)
        else:
            fields = np.dtype([(words[-1], _TYPES.get(words[0], words[0])) for words in properties])
            present = min(count, (path.stat().st_size - start) // max(fields.itemsize, 1))
            vertices = np.fromfile(file, fields.newbyteorder(">" if "big" in form else "<"), present)
    if len(vertices) < count:
        raise ValueError(f"it is truncated: {len(vertices):,} of {count:,} vertices are there")
    return vertices
