"""Writes what is captured to a log that is handed to the system every tick, so that a kill loses at most that tick."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from busscope.batch import Batch, Channel, Flag, Kind, Notice
from busscope.errors import ConfigError, OutputError
from busscope.sources.formats.serial_text import RECORDING
from busscope.words import SECOND, printable

_VECTOR = (".asc", ".blf")
_UNSAFE = (".mf4", ".mdf", ".trc", ".csv", ".pcap", ".pcapng", ".gz", ".zst", ".zip", ".db")
Row = tuple[int, str, int, int, int, int, bytes]


def _seconds(time: int) -> str:
    whole, part = divmod(abs(time), SECOND)
    return f"{'-' * (time < 0)}{whole}.{part // 1000:06}" + (f"{part % 1000:03}" if part % 1000 else "")


def _rows(batch: Batch) -> Iterator[Row]:
    width, flat, names = batch.data.shape[1], batch.data.tobytes(), [channel.name for channel in batch.channels]
    payloads = (flat[n * width : n * width + size] for n, size in enumerate(batch.length.tolist()))
    columns = (column.tolist() for column in (batch.kind, batch.id, batch.flags, batch.dlc))
    channels = (names[code] for code in batch.channel.tolist())
    return zip(batch.time.tolist(), channels, *columns, payloads, strict=True)


class _Candump:
    """Holds everything: channel names, error details, drops and the end time, the last two as comments."""

    title, loss, ending = "# busscope recording", "# frames_dropped", "# end of recording"

    def __init__(self, path: Path) -> None:
        self._file = path.open("w", encoding="utf-8", newline="\n")
        self._file.write(f"{self.title}\n")

    def frame(self, time: int, channel: str, kind: int, can_id: int, flags: int, dlc: int, data: bytes) -> None:
        body = data.hex().upper()
        if kind >= Kind.ERROR:
            can_id, body = (can_id | 1 << 29, body) if kind == Kind.ERROR else (0x20000008, "0000200000000000")
        elif kind == Kind.REMOTE:
            body = f"R{min(dlc, 8) or ''}"
        elif flags & Flag.FD:
            body = f"#{flags >> 2 & 3}{body}"
        elif dlc > 8:
            body += f"_{dlc:X}"
        ident = f"{can_id:08X}" if flags & Flag.EXTENDED or kind >= Kind.ERROR else f"{can_id:03X}"
        direction = " R" if flags & Flag.RX else " T" if flags & Flag.TX else ""
        self._file.write(f"({_seconds(time)}) {'_'.join(channel.split())} {ident}#{body}{direction}\n")

    def dropped(self, notice: Notice) -> None:
        if notice.time is not None and notice.channel:
            place = f"({_seconds(notice.time)}) {notice.channel}"
            self._file.write(f"{self.loss} {place} {notice.count} {printable(notice.summary)}\n")

    def flush(self) -> None:
        self._file.flush()

    def close(self, end: int | None) -> None:
        with self._file:
            if end:
                self._file.write(f"{self.ending} ({_seconds(end)})\n")


class _SerialText(_Candump):
    """One port's frames as they were cut, with its junk. `sources/serial/recorded.py` reads it."""

    title, loss, ending = RECORDING, "# lost", "# stopped"  # candump's comments would make it a candump log
    _described = False

    def describe(self, channel: Channel) -> None:
        if not self._described:
            self._described = True
            more = f" bitrate {channel.bitrate}" * bool(channel.bitrate) + " untimed" * (not channel.timed)
            self._file.write(f"# channel {'_'.join(channel.name.split())} protocol {channel.protocol}{more}\n")

    def frame(self, time: int, channel: str, kind: int, can_id: int, flags: int, dlc: int, data: bytes) -> None:
        direction = "RX " if flags & Flag.RX else "TX " if flags & Flag.TX else ""
        self._file.write(f"{_seconds(time)} {direction}{data.hex(' ').upper()}{' unchecked' * dlc}\n")

    def junk(self, notice: Notice) -> None:
        name = "_".join((notice.channel or "").split())
        self._file.write(f"# junk ({_seconds(notice.time or 0)}) {name} {notice.count}\n")


class _Vector:
    """ASC or BLF, by python-can's writers. These formats number their channels."""

    def __init__(self, path: Path) -> None:
        import can

        self._message = can.Message
        self._writer: Any = can.BLFWriter(path) if path.suffix.lower() == ".blf" else can.ASCWriter(path)
        self._channels: dict[str, int] = {}

    def frame(self, time: int, channel: str, kind: int, can_id: int, flags: int, dlc: int, data: bytes) -> None:
        message = self._message(
            timestamp=time / SECOND,
            arbitration_id=can_id,
            is_extended_id=bool(flags & Flag.EXTENDED),
            is_remote_frame=kind == Kind.REMOTE,
            is_error_frame=kind >= Kind.ERROR,
            channel=self._channels.setdefault(channel, len(self._channels)),
            dlc=dlc if kind == Kind.REMOTE else len(data),
            data=data,
            is_fd=bool(flags & Flag.FD),
            is_rx=not flags & Flag.TX,
            bitrate_switch=bool(flags & Flag.BRS),
            error_state_indicator=bool(flags & Flag.ESI),
        )
        self._writer.on_message_received(message)

    def dropped(self, notice: Notice) -> None:
        """Neither format has a place for this."""

    def flush(self) -> None:
        if hasattr(self._writer, "_flush") and self._writer.start_timestamp is not None:
            # BLFWriter keeps frames until a container is full and its header until it stops.
            self._writer._flush()
            size = self._writer.file.tell()
            self._writer.file.seek(0)
            self._writer._write_header(size)
            self._writer.file.seek(size)
        self._writer.file.flush()

    def close(self, end: int | None) -> None:
        self._writer.stop()


class Recorder:
    """CAN frames go to `path`; each serial port gets a text log beside it, or `path` itself if it is the only port."""

    def __init__(self, path: Path, serial: list[str], *, has_can: bool, overwrite: bool) -> None:
        suffix = path.suffix.lower()
        if suffix in _UNSAFE or (suffix in _VECTOR and not has_can):
            raise ConfigError(
                f"{path}: cannot record as {suffix}; use .log (holds everything), or for CAN .asc or .blf"
            )
        self._path, self._overwrite = path, overwrite
        self._logs: dict[str | None, _Candump | _Vector] = {}
        self._alone = len(serial) == 1 and not has_can
        for name in (*([None] if has_can else []), *serial):
            self._check(self._place(name))
        with self._writing():
            for name in (*([None] if has_can else []), *serial):
                self._log(name)

    def _place(self, serial: str | None) -> Path:
        if serial is None or self._alone:
            return self._path
        return self._path.with_name(f"{self._path.stem}.{Path(serial).name.replace(':', '_')}.txt")

    def _check(self, path: Path) -> None:
        if path.is_file() and path.stat().st_size and not self._overwrite:
            raise OutputError(f"{path}: exists; pass --overwrite to replace it")

    def _log(self, serial: str | None) -> _Candump | _Vector:
        if serial not in self._logs:
            self._check(path := self._place(serial))
            path.parent.mkdir(parents=True, exist_ok=True)
            form = _SerialText if serial else _Vector if path.suffix.lower() in _VECTOR else _Candump
            self._logs[serial] = form(path)
        return self._logs[serial]

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OutputError(f"{self._path}: cannot write: {error.strerror or error}") from error

    def write(self, batch: Batch) -> None:
        drops = [notice for notice in reversed(batch.notices) if notice.kind in ("frames_dropped", "junk")]
        with self._writing():
            for channel in batch.channels:
                if channel.protocol and isinstance(log := self._log(channel.name), _SerialText):
                    log.describe(channel)
            for number, row in enumerate(_rows(batch)):
                while drops and drops[-1].before <= number:
                    self._dropped(drops.pop())
                self._log(row[1] if row[2] == Kind.SERIAL else None).frame(*row)
            while drops:
                self._dropped(drops.pop())
            for log in self._logs.values() if len(batch) or batch.notices else ():
                log.flush()

    def _dropped(self, notice: Notice) -> None:
        log = self._logs.get(notice.channel) or self._logs.get(None)
        if log and notice.kind == "frames_dropped":
            log.dropped(notice)
        elif isinstance(log, _SerialText):
            log.junk(notice)

    def close(self, end: int | None) -> None:
        with self._writing(), ExitStack() as stack:
            while self._logs:
                stack.callback(self._logs.popitem()[1].close, end)
