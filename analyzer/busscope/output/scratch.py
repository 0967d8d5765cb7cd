"""Keeps things on disk for a second pass, so that a log is read once, even from a pipe, in flat memory."""

from __future__ import annotations

import pickle
import tempfile
from collections.abc import Iterator
from typing import Generic, Self, TypeVar

from busscope.output.safe import writing

_T = TypeVar("_T")


class Scratch(Generic[_T]):
    """A list in a nameless temporary file, which the system removes however the program ends."""

    def __init__(self) -> None:
        self._count = 0
        with writing(tempfile.gettempdir()):
            self._file = tempfile.TemporaryFile(prefix="busscope-")  # noqa: SIM115

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with writing(tempfile.gettempdir()):
            self._file.close()

    def append(self, item: _T) -> None:
        with writing(tempfile.gettempdir()):
            pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)
        self._count += 1

    def __iter__(self) -> Iterator[_T]:
        with writing(tempfile.gettempdir()):
            self._file.seek(0)
        for _ in range(self._count):
            yield pickle.load(self._file)
