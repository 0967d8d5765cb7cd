"""Writes what is captured to a log that is handed to the system every tick, so that a kill loses at most that tick."""

from __future__ import annotations

import os
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import Self

from busscope.batch import Batch
from busscope.errors import ConfigError, OutputError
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


class Recorder:
    """CAN frames go to `path`; each serial port gets a text log beside it, or `path` itself if it is the only port.

    Construction checks and reserves the names; no file is touched until `begin`. An earlier recording then
    steps aside to `NAME.earlier`, and is removed once the new one has been closed without a fault.
    """

    def __init__(
        self, path: Path, serial: list[str], *, has_can: bool, overwrite: bool, inputs: Inputs = NO_INPUTS
    ) -> None:
        suffix = path.suffix.lower()
        if suffix in _UNSAFE or (suffix in VECTOR and not has_can):
            raise ConfigError(
                f"{path}: cannot record as {suffix}; use .log (holds everything), or for CAN .asc or .blf"
            )
        self._path, self._overwrite, self._inputs = path, overwrite, inputs
        self._ports: list[str | None] = [*([None] if has_can else []), *serial]
        self._alone = len(serial) == 1 and not has_can
        self._logs = Logs(path, alone=self._alone, opening=self._make_room)
        self._made: list[Path] = []
        self._earlier: dict[Path, Path] = {}
        self._begun = self._failed = False
        with writing(path), ExitStack() as stack:
            if not is_stream(path):
                stack.enter_context(locked(lock_of(followed(path)), path))
            self._check_names()
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._stack, suppress(OSError):
            self._logs.close(None)

    def _check_names(self) -> None:
        for port in self._ports:
            self._check(self._path if port is None or self._alone else serial_place(self._path, port))

    def _check(self, path: Path) -> None:
        if not is_stream(path):
            path = followed(path)
            overwrite = self._overwrite or (path.is_file() and is_stub(path))
            check_replaceable(path, is_recording, self._inputs, overwrite=overwrite)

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
                for port in self._ports:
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
