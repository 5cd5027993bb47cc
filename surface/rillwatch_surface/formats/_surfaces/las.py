"""Checks that the counts in a LAS or LAZ file fit its size.

The libraries believe them, and on a damaged file loop for hours or end the process for want of memory.
"""

import struct
from pathlib import Path
from typing import Any, BinaryIO

_RECORD_BYTES, _LONG_RECORD_BYTES = 54, 60  # the head of a variable-length record, and of an extended one
_LEAST_CHUNK_BYTES = 20  # a chunk's first point is stored as it is
_MOST_IN_A_CHUNK = 10_000_000  # LASzip's own is 50 000
_MOST_CHUNK_BYTES = 2**29  # once unpacked
# From point format 6 on, a chunk holds this many layers for each kind of item. Extra bytes have one each.
_LAYERS, _EXTRA_BYTES_ITEM = {10: 9, 11: 1, 12: 2, 13: 1}, 14
_ITEMS_AT = 32
_ANY_SIZE = 2**32 - 1


def _numbers(file: BinaryIO, at: int, form: str) -> tuple[int, ...]:
    file.seek(max(at, 0))
    data = file.read(struct.calcsize(form))
    if at < 0 or len(data) < struct.calcsize(form):
        raise ValueError("it is truncated")
    return struct.unpack(form, data)


def check_records(path: Path) -> None:
    """Raises ValueError unless the header's records can be in the file."""
    size = path.stat().st_size
    with path.open("rb") as file:
        (minor,), (points_at, records) = _numbers(file, 25, "B"), _numbers(file, 96, "<II")
        long_at, long_records = _numbers(file, 235, "<QI") if minor >= 4 else (0, 0)
        if points_at > size or (long_records and long_at + long_records * _LONG_RECORD_BYTES > size):
            raise ValueError("it is truncated, or its header is corrupt")
        for _ in range(long_records):
            long_at += _LONG_RECORD_BYTES + _numbers(file, long_at + 20, "<Q")[0]
            if long_at > size:
                raise ValueError("it is truncated, or its last records are corrupt")
    if records * _RECORD_BYTES > points_at:
        raise ValueError("its header is corrupt")


def _check_layers(
    file: BinaryIO, at: int, chunks: list[tuple[int, int]], record: bytes, point_bytes: int
) -> None:
    """A chunk is its first point, a count, each layer's length, and the layers."""
    items = struct.iter_unpack(
        "<HHH", record[_ITEMS_AT + 2 :][: 6 * struct.unpack_from("<H", record, _ITEMS_AT)[0]]
    )
    layers = sum(size if kind == _EXTRA_BYTES_ITEM else _LAYERS.get(kind, 0) for kind, size, _ in items)
    for _, length in chunks if layers else ():
        if (
            length
            and point_bytes + 4 * (1 + layers) + sum(_numbers(file, at + point_bytes + 4, f"<{layers}I"))
            > length
        ):
            raise ValueError("its packed points are corrupt")
        at += length


def check_chunks(path: Path, header: Any) -> None:
    """Raises ValueError unless a compressed file's table of chunks can be true."""
    import lazrs

    if not (header.are_points_compressed and header.point_count):
        return
    size, record = path.stat().st_size, header.vlrs.get("LasZipVlr")[0].record_data
    packing, most = lazrs.LazVlr(record), min(_MOST_IN_A_CHUNK, _MOST_CHUNK_BYTES // header.point_format.size)
    if packing.item_size() != header.point_format.size or most < packing.chunk_size() < _ANY_SIZE:
        raise ValueError("its header is corrupt")
    with path.open("rb") as file:
        (table_at,) = _numbers(file, header.offset_to_point_data, "<q")
        if table_at <= header.offset_to_point_data:  # written as a stream, with the table's place at the end
            (table_at,) = _numbers(file, size - 8, "<q")
        _, count = _numbers(file, min(table_at, size), "<II")
        if count * _LEAST_CHUNK_BYTES > size:
            raise ValueError("its table of chunks is corrupt")
        file.seek(header.offset_to_point_data)
        chunks = lazrs.read_chunk_table(file, packing)
        if sum(length for _, length in chunks) > size or any(points > most for points, _ in chunks):
            raise ValueError("its table of chunks is corrupt")
        _check_layers(file, header.offset_to_point_data + 8, chunks, record, packing.item_size())
