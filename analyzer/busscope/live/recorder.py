"""Writes what is captured to a log that is handed to the system every tick, so that a kill loses at most that tick."""

from __future__ import annotations

import os
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Self

from busscope.batch import Batch
from busscope.errors import ConfigError, OutputError
from busscope.live.keeper import Keeper
from busscope.output.logs import VECTOR, Logs, serial_place
from busscope.output.ours import is_recording, is_stub
from busscope.output.safe import (
    NO_INPUTS,
    Inputs,
    check_replaceable,
    followed,
    is_stream,
    lock_of,
    locked,
    settle,
    writing,
)

_UNSAFE = (".mf4", ".mdf", ".trc", ".csv", ".parquet", ".json", ".pcap", ".pcapng", ".gz", ".zst", ".zip", ".db")


@dataclass(frozen=True, slots=True)
class Target:
    """What to record where. CAN frames go to `path`; each serial port gets a text log beside it, or `path` itself if it
    is the only port."""

    path: Path
    serial: list[str]
    has_can: bool
    overwrite: bool
    inputs: Inputs = NO_INPUTS

    def __post_init__(self) -> None:
        suffix = self.path.suffix.lower()
        if suffix in _UNSAFE or (suffix in VECTOR and not self.has_can):
            raise ConfigError(
                f"{self.path}: cannot record as {suffix}; use .log (holds everything), or for CAN .asc or .blf"
            )
        if not self.path.name:
            raise ConfigError(f"{self.path}: --record takes a file's name")

    @property
    def alone(self) -> bool:
        return len(self.serial) == 1 and not self.has_can

    def places(self, path: Path) -> list[Path]:
        """The files of a recording called `path`."""
        return [path] if self.alone else [path] * self.has_can + [serial_place(path, port) for port in self.serial]


class Recorder(Keeper):
    """One recording; see `Target`. Construction checks and reserves the names, and no file is touched until `begin`.

    An earlier recording then steps aside to `NAME.earlier`, and is removed once the new one has ended without a fault.
    """

    def __init__(
        self, path: Path, serial: list[str], *, has_can: bool, overwrite: bool, inputs: Inputs = NO_INPUTS
    ) -> None:
        self._target = target = Target(path, serial, has_can, overwrite, inputs)
        self._path, self._logs = path, Logs(path, alone=target.alone, opening=self._make_room)
        self._made: list[Path] = []
        self._earlier: dict[Path, Path] = {}
        self._begun = self._failed = False
        with writing(path), ExitStack() as stack:
            if not is_stream(path):
                stack.enter_context(locked(lock_of(followed(path)), path))
            for place in target.places(path):
                self._check(place)
            self._stack = stack.pop_all()

    @classmethod
    def of(cls, target: Target) -> Self:
        return cls(target.path, target.serial, has_can=target.has_can, overwrite=target.overwrite, inputs=target.inputs)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._stack, suppress(OSError):
            self._logs.close(None)

    @property
    def files(self) -> list[Path]:
        return list(self._logs.files)

    @property
    def frames(self) -> int:
        return self._logs.frames

    @property
    def size(self) -> int:
        return sum(log.size for log in self._logs.files.values())

    def _check(self, path: Path) -> None:
        if not is_stream(path):
            path = followed(path)
            overwrite = self._target.overwrite or (path.is_file() and is_stub(path))
            check_replaceable(path, is_recording, self._target.inputs, overwrite=overwrite)

    def _make_room(self, path: Path) -> Path:
        self._check(path)
        if is_stream(path):
            return path
        if (path := followed(path)).is_file():
            names = (path.with_name(f"{path.name}.earlier{n if n > 1 else ''}") for n in count(1))
            self._earlier[path] = path.rename(next(name for name in names if not os.path.lexists(name)))
        self._made.append(path)
        return path

    def begin(self) -> None:
        """Make the files, once the ports are open. If that fails, all is as it was."""
        self._begun = True
        try:
            with writing(self._path):
                for port in (*[None] * self._target.has_can, *self._target.serial):
                    self._logs.log(port)
                self._logs.flush()
        except BaseException:
            with suppress(OSError):
                self._logs.close(None)
            with suppress(OSError):
                for path in self._made:
                    path.unlink(missing_ok=True)
                    if path in self._earlier:
                        self._earlier.pop(path).rename(path)
            raise

    def write(self, batch: Batch) -> None:
        if not self._begun:
            self.begin()
        try:
            with writing(self._path):
                self._logs.write(batch)
                self._logs.flush()
        except OutputError as error:
            raise self._failure(error) from error

    def close(self, end: int | None) -> None:
        """End the recording, and let go of the names."""
        with self._stack:
            try:
                with writing(self._path):
                    self._logs.close(end)
                    for path in () if self._failed else self._earlier:
                        settle(path)
            except OutputError as error:
                raise self._failure(error) from error
            for earlier in () if self._failed else self._earlier.values():
                with suppress(OSError):
                    earlier.unlink()

    def _failure(self, error: OutputError) -> OutputError:
        self._failed = True
        kept = "".join(f"\nThe earlier {path.name} is kept as {earlier}" for path, earlier in self._earlier.items())
        return OutputError(f"{error}{kept}")
