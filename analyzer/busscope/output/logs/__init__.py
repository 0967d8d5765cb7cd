"""Writes frames as logs, for the recorder, `cut` and the timeline's export."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from busscope.batch import Batch, Kind, Notice
from busscope.output.logs.asc import Asc
from busscope.output.logs.base import LogFile
from busscope.output.logs.blf import Blf
from busscope.output.logs.candump import Candump, SerialText

VECTOR: dict[str, type[LogFile]] = {".asc": Asc, ".blf": Blf}


def serial_place(path: Path, port: str) -> Path:
    """Where the frames of a serial port go, beside the CAN log `path`."""
    name = "".join(sign if sign.isalnum() or sign in "._- " else "_" for sign in Path(port).name)
    return path.with_name(f"{path.stem}.{name}.txt")


class Logs:
    """CAN frames go to `path`, and each serial port to a text log beside it, or to `path` itself if it is `alone`.

    `opening` is called with the name of each file before it is made, and returns where to write it.
    """

    def __init__(
        self,
        path: Path,
        form: type[LogFile] | None = None,
        *,
        alone: bool = False,
        opening: Callable[[Path], Path] = Path,
    ) -> None:
        self._path, self._alone, self._opening = path, alone, opening
        self._form = form or VECTOR.get(path.suffix.lower(), Candump)
        self._open: dict[str | None, LogFile] = {}
        self.files: dict[Path, LogFile] = {}
        self.frames = 0

    def log(self, serial: str | None) -> LogFile:
        """The file of a serial port, or with None that of the CAN frames. It is made when first asked for."""
        if serial not in self._open:
            place = self._path if serial is None or self._alone else serial_place(self._path, serial)
            while place in self.files:  # two ports whose names end alike
                place = place.with_stem(f"{place.stem}_")
            form = self._form if serial is None else SerialText
            self._open[serial] = self.files[place] = form(self._opening(place))
        return self._open[serial]

    def write(self, batch: Batch) -> None:
        start = 0
        for notice in batch.notices:
            self._frames(batch.take(slice(start, notice.before)))
            start = max(start, notice.before)
            self._notice(notice, batch)
        self._frames(batch.take(slice(start, None)))

    def _frames(self, batch: Batch) -> None:
        serial = batch.kind == Kind.SERIAL
        if not serial.all():
            log = self.log(None)
            log.frames(log.possible(batch.take(~serial) if serial.any() else batch))
        for code in np.unique(batch.channel[serial]).tolist():
            self._serial(batch, code).frames(batch.take(serial & (batch.channel == code)))
        self.frames += len(batch)

    def _serial(self, batch: Batch, code: int) -> LogFile:
        log = self.log(batch.channels[code].name)
        if isinstance(log, SerialText) and batch.channels[code].protocol:
            log.describe(batch.channels[code])
        return log

    def _notice(self, notice: Notice, batch: Batch) -> None:
        ports = [code for code, each in enumerate(batch.channels) if each.protocol and each.name == notice.channel]
        log = self._serial(batch, ports[0]) if ports else self._open.get(notice.channel) or self._open.get(None)
        if log:
            log.notice(notice)

    def flush(self) -> None:
        for log in self._open.values():
            log.flush()

    def close(self, end: int | None) -> None:
        with ExitStack() as stack:
            while self._open:
                stack.callback(self._open.popitem()[1].close, end)
