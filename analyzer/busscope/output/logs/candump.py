"""candump logs, and the text form of serial frames that is modelled on them."""

from __future__ import annotations

from pathlib import Path

from busscope.batch import Batch, Channel, Flag, Kind, Notice
from busscope.output.logs.base import LogFile, rows, seconds
from busscope.output.ours import PLAIN_MARK, RECORDING_MARK
from busscope.sources.formats.serial_text import RECORDING
from busscope.words import printable

_ERROR_FLAG = 1 << 29
_OVERLOAD = "20000008#0000200000000000"


def _word(channel: str | None) -> str:
    return "_".join((channel or "").split())


def _line(time: int, channel: str, kind: int, can_id: int, flags: int, dlc: int, data: bytes) -> str:
    body = data.hex().upper()
    if kind == Kind.REMOTE:
        body = f"R{min(dlc, 8) or ''}"
    elif flags & Flag.FD:
        body = f"#{flags >> 2 & 3}{body}"
    elif dlc > 8:
        body += f"_{dlc:X}"
    if kind >= Kind.ERROR:
        frame = f"{can_id | _ERROR_FLAG:08X}#{data.hex().upper()}" if kind == Kind.ERROR else _OVERLOAD
    else:
        frame = f"{can_id:08X}#{body}" if flags & Flag.EXTENDED else f"{can_id:03X}#{body}"
    direction = " R" if flags & Flag.RX else " T" if flags & Flag.TX else ""
    return f"({seconds(time)}) {channel} {frame}{direction}\n"


def _lines(batch: Batch) -> list[str]:
    batch = batch.take(slice(None))
    batch.channels = tuple(Channel(_word(channel.name)) for channel in batch.channels)
    return [_line(*row) for row in rows(batch)]


class PlainCandump(LogFile):
    """Only what python-can reads too: no comment, and no DLC above 8 on a classic frame."""

    def frames(self, batch: Batch) -> None:
        batch, long = batch.take(slice(None)), (batch.dlc > 8) & (batch.flags & Flag.FD == 0)
        self._lose("classic frames with a DLC above 8 are written with 8", long.sum())
        self._lose("overload frames become error frames that say so", (batch.kind == Kind.OVERLOAD).sum())
        batch.dlc = batch.dlc.clip(max=8)
        lines = _lines(batch)
        if lines and not self.size:
            lines[0] = f"{lines[0][:-1]}{PLAIN_MARK}\n"
        self._lines(lines)


class Candump(LogFile):
    """Holds everything: channel names, error details, drops and the end time, the last two as comments."""

    title, loss, ending = f"# {RECORDING_MARK}", "# frames_dropped", "# end of recording"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._lines([f"{self.title}\n"])

    def frames(self, batch: Batch) -> None:
        self._lines(_lines(batch))

    def notice(self, notice: Notice) -> None:
        if notice.kind == "frames_dropped" and notice.time is not None and notice.channel:
            place = f"({seconds(notice.time)}) {notice.channel}"
            self._lines([f"{self.loss} {place} {notice.count} {printable(notice.summary)}\n"])
        else:
            super().notice(notice)

    def _finish(self, end: int | None) -> None:
        if end:
            self._lines([f"{self.ending} ({seconds(end)})\n"])


class SerialText(Candump):
    """One port's frames as they were cut, with its junk. `sources/serial/recorded.py` reads it."""

    title, loss, ending = RECORDING, "# lost", "# stopped"  # candump's comments would make it a candump log
    _described = False

    def describe(self, channel: Channel) -> None:
        if not self._described:
            self._described = True
            more = f" bitrate {channel.bitrate}" * bool(channel.bitrate) + " untimed" * (not channel.timed)
            self._lines([f"# channel {_word(channel.name)} protocol {channel.protocol}{more}\n"])

    def frames(self, batch: Batch) -> None:
        for time, _, _, _, flags, dlc, data in rows(batch):
            direction = "RX " if flags & Flag.RX else "TX " if flags & Flag.TX else ""
            self._lines([f"{seconds(time)} {direction}{data.hex(' ').upper()}{' unchecked' * dlc}\n"])

    def notice(self, notice: Notice) -> None:
        if notice.kind == "junk":
            junk = f"{notice.count} {notice.details.get('data', b'').hex().upper()}".rstrip()
            self._lines([f"# junk ({seconds(notice.time or 0)}) {_word(notice.channel)} {junk}\n"])
        else:
            super().notice(notice)
