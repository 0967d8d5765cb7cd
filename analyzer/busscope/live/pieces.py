"""A recording in numbered files, of which the oldest may be dropped."""

from __future__ import annotations

import os
import re
from collections import deque
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from busscope.batch import Batch
from busscope.live.keeper import Keeper
from busscope.live.recorder import Recorder, Target
from busscope.output.ours import is_recording
from busscope.output.safe import lock_of, locked, settle, writing

_FRAME_BYTES = 120
"""No frame takes more in any format, apart from its data."""
_ENDING_BYTES = 50


@dataclass(frozen=True, slots=True)
class Limits:
    """The most bytes or nanoseconds in a piece, and how many finished pieces to keep."""

    size: int | None = None
    span: int | None = None
    keep: int | None = None


class Pieces(Keeper):
    """`day.log` becomes `day-0001.log` and so on. Each piece is a recording of its own, made at its first frame.

    The numbers go on from those of earlier runs, whose pieces are dropped in their turn only with `overwrite`.
    """

    def __init__(self, target: Target, limits: Limits) -> None:
        self._target, self._limits = target, limits
        self._recorder: Recorder | None = None
        self._began: int | None = None
        self._frames = self.finished = 0
        with writing(target.path), ExitStack() as stack:
            stack.enter_context(locked(lock_of(target.path), target.path))
            earlier = self._earlier()
            self._number = max(earlier, default=0)
            with locked(lock_of(self._path()), self._path()):
                pass  # which clears away the lock of a piece whose run was killed
            self._stack = stack.pop_all()
        self._kept = deque(earlier[number] for number in sorted(earlier) if target.overwrite and limits.keep)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._stack:
            if self._recorder:
                self._recorder.__exit__()

    def _earlier(self) -> dict[int, list[Path]]:
        path, found = self._target.path, dict[int, list[Path]]()
        pattern = re.compile(rf"{re.escape(path.stem)}-([0-9]{{4,6}})({re.escape(path.suffix)}|\..+\.txt)")
        for file in path.parent.iterdir():
            if (match := pattern.fullmatch(file.name)) and self._is_ours(file):
                found.setdefault(int(match[1]), []).append(file)
        return found

    def _is_ours(self, file: Path) -> bool:
        return file.is_file() and not file.is_symlink() and file not in self._target.inputs and is_recording(file)

    @property
    def files(self) -> list[Path]:
        return [file for piece in self._kept for file in piece]

    @property
    def frames(self) -> int:
        return self._frames

    def status(self) -> str:
        return f"recording {self._path().name}" if self._recorder else ""

    def write(self, batch: Batch) -> None:
        while len(batch):
            if count := self._room(batch):
                head, batch = batch.split(count) if count < len(batch) else (batch, Batch.zeros())
                self.open().write(head)
                self._began = int(head.time[0]) if self._began is None else self._began
                self._frames += count
            else:
                self.finish(None)
        if batch.notices:
            self.open().write(batch)

    def _room(self, batch: Batch) -> int:
        """How many of the frames surely fit the piece. The first frame of a piece always does."""
        count, (size, span) = len(batch), (self._limits.size, self._limits.span)
        if span:
            began = batch.time[0] if self._began is None else self._began
            count = int(np.append(np.abs(batch.time - began) >= span, True).argmax())
        if size:
            left = size - _ENDING_BYTES - self.open().size
            name = max(len(channel.name.encode(errors="replace")) for channel in batch.channels)
            costs = batch.length[:count].astype(np.int64) * 3 + _FRAME_BYTES + name
            count = int(costs.cumsum().searchsorted(left, "right"))
        return max(count, self._began is None)

    def _path(self) -> Path:
        return self._target.path.with_stem(f"{self._target.path.stem}-{self._number:04}")

    def open(self) -> Recorder:
        """The piece in hand."""
        if self._recorder is None:
            self._number += 1
            while any(map(os.path.lexists, self._target.places(self._path()))):
                self._number += 1
            self._start(overwrite=False)
        assert self._recorder
        return self._recorder

    def _start(self, *, overwrite: bool) -> None:
        self._began = None
        with ExitStack() as stack:
            recorder = Recorder.of(replace(self._target, path=self._path(), overwrite=overwrite))
            stack.enter_context(recorder).begin()
            stack.pop_all()
        self._recorder = recorder

    def restart(self) -> None:
        """Write the piece in hand anew."""
        if recorder := self._recorder:
            self._recorder, self._frames = None, self._frames - recorder.frames
            recorder.close(None)
            self._start(overwrite=True)

    def finish(self, end: int | None) -> None:
        """End the piece in hand. Only once it is on the disk does an older one go."""
        if (recorder := self._recorder) is None:
            return
        self._recorder = self._began = None
        recorder.close(end)
        with writing(self._path()):
            for file in recorder.files:
                settle(file)
        self._kept.append(recorder.files)
        self.finished += 1
        with suppress(OSError):  # open in another program, perhaps: it is tried again after the next piece
            while self._limits.keep and len(self._kept) > self._limits.keep:
                for file in filter(self._is_ours, self._kept[0]):
                    file.unlink()
                self._kept.popleft()

    def close(self, end: int | None) -> None:
        with self._stack:
            self.finish(end)
