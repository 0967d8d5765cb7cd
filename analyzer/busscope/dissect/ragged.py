"""Rows of different lengths, such as payloads, held in two arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from busscope.batch import Array


def ranges(starts: Array, sizes: Array) -> Array:
    """`size` numbers from each `start` on, all in a row."""
    numbers: Array = np.repeat(starts - np.cumsum(sizes) + sizes, sizes)
    numbers += np.arange(len(numbers))
    return numbers


class Ragged(NamedTuple):
    sizes: Array
    flat: Array

    @classmethod
    def of(cls, rows: Sequence[bytes]) -> Ragged:
        return cls(np.fromiter(map(len, rows), np.int64, len(rows)), np.frombuffer(b"".join(rows), np.uint8))

    @property
    def starts(self) -> Array:
        return np.asarray(np.cumsum(self.sizes) - self.sizes)

    def take(self, rows: Array | slice, most: Array | int | None = None) -> Ragged:
        """These rows, each cut to at `most` so many items."""
        sizes = self.sizes[rows] if most is None else np.minimum(self.sizes[rows], most)
        return Ragged(sizes, self.flat.take(ranges(self.starts[rows], sizes)))

    def matrix(self, width: int) -> Array:
        """The rows, none longer than `width`, filled up with zeros."""
        matrix = np.zeros((len(self.sizes), width), self.flat.dtype)
        matrix[np.arange(width) < self.sizes[:, None]] = self.flat
        return matrix

    def tolist(self) -> list[bytes]:
        starts = self.starts
        return list(map(self.flat.tobytes().__getitem__, map(slice, starts.tolist(), (starts + self.sizes).tolist())))

    def distinct(self, keys: Array) -> tuple[Array, Array]:
        """A row for each distinct pair of key and bytes, and for every row the number of its pair."""
        if self.sizes.max() <= 4:
            contents = self.matrix(4).view(np.uint32)[:, 0] | self.sizes << 32
        else:
            numbers: dict[bytes, int] = {}
            contents = np.array([numbers.setdefault(row, len(numbers)) for row in self.tolist()])
        distinct, which = np.unique(keys.astype(np.int64) << 35 | contents, return_inverse=True)
        samples = np.empty(len(distinct), np.intp)
        samples[which] = np.arange(len(which))
        return samples, which
