"""Reads a sorted data group: records of one size, back to back."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from busscope.batch import Array, Batch
from busscope.sources.formats.mf4.blocks import DataGroup, File
from busscope.sources.formats.mf4.data import pieces
from busscope.sources.formats.mf4.frames import Events


def read(file: File, source: DataGroup, events: Events, count: int) -> Iterator[tuple[Batch, Array]]:
    """Batches of about `count` frames, each with the keys to merge them by."""
    size = source.id_size + events.group.size
    count = max(1, min(count, (4 << 20) // size))
    for records, place in _records(file, source.data, size, count):
        batch, valid = events.frames(records[:, source.id_size :])
        keys = events.order(batch.time)
        if not valid.all():
            first = int(valid.argmin())
            yield batch.take(slice(first)), keys[:first]
            if not file.out.was_cut:
                file.out.damage(place(first), "a record holds no valid frame", len(records) - len(batch))
            batch, keys = batch.take(slice(first, None)), keys[first:]
        yield batch, keys


def _records(file: File, link: int, size: int, count: int) -> Iterator[tuple[Array, Callable[[int], str]]]:
    """Matrices of up to `count` records, each with a function that says where a row is in the file."""
    rest, end, piece = b"", 0, None
    for piece in pieces(file, link, size * count):
        if piece.offset != end:
            rest = b""
        skip = 0 if rest else -piece.offset % size
        origin, end = skip - len(rest), piece.offset + len(piece.data)
        if piece.columns == size and not origin:
            # Left transposed, so that the unused columns of 64-byte payloads are never touched.
            records = piece.rows()
            rest = piece.data[records.size :]
        else:
            data = rest + piece.plain()[skip:]
            records = np.frombuffer(data, np.uint8, len(data) // size * size).reshape(-1, size)
            rest = data[records.size :]
        for row in range(0, len(records), count):

            def place(index: int, at: int = origin + row * size, where: Callable[[int], str] = piece.place) -> str:
                return where(at + index * size)

            yield records[row : row + count], place
    if piece and rest:
        file.out.cut(piece.place(len(piece.data) - len(rest)), "the last record is cut short")
