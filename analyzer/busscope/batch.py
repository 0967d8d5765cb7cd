"""Frames as columns: what every source yields and the engine takes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Final

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
"""A NumPy array of any type."""


class Kind:
    """Values of the `kind` column: `DATA`, `REMOTE`, `ERROR` and `OVERLOAD` frames of CAN, and `SERIAL` messages."""

    DATA: Final = 0
    REMOTE: Final = 1
    ERROR: Final = 2
    OVERLOAD: Final = 3
    SERIAL: Final = 4


class Flag:
    """Bits of the `flags` column. With neither RX nor TX the direction is unknown.

    `EXTENDED` marks a 29-bit id, and `FD`, `BRS` and `ESI` are those of CAN FD. `RX` and `TX` say that the logger
    received or sent the frame.
    """

    EXTENDED: Final = 1
    FD: Final = 2
    BRS: Final = 4
    ESI: Final = 8
    RX: Final = 16
    TX: Final = 32


KIND_NAMES: Final = ("data", "remote", "error", "overload", "serial")
FLAG_COLUMNS: Final = {"extended": Flag.EXTENDED, "fd": Flag.FD, "brs": Flag.BRS, "esi": Flag.ESI}
LOSSES: Final = ("log_damaged", "frames_dropped")
"""The kinds of notice, and of event, that say frames may be missing."""
FD_LENGTHS: Final = (0, 1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 20, 24, 32, 48, 64)
"""The number of bytes that each length code of CAN FD stands for."""
COLUMNS: Final = {
    "time": np.int64,
    "channel": np.uint16,
    "kind": np.uint8,
    "id": np.uint32,
    "flags": np.uint8,
    "dlc": np.uint8,
    "length": np.uint16,
}


@dataclass(frozen=True, slots=True)
class Measured:
    """A signal that its source has decoded already."""

    name: str
    unit: str | None
    labels: list[str] | None
    """The names of its values, to which the source adds as it meets them; None for a plain number."""


@dataclass(frozen=True, slots=True)
class SignalGroup:
    """Such signals, sampled together. A record is a serial frame of a `CELL` each, whose id is the group's place."""

    CELL: ClassVar = np.dtype([("value", "<f8"), ("label", "<u2")])
    """`label` counts from 1 in the signal's labels."""
    INVALID: ClassVar = 0xFFFF
    """The `label` of a cell that holds no value."""

    name: str
    signals: tuple[Measured, ...]


@dataclass(frozen=True, slots=True)
class Channel:
    """A bus or port: its `name`, and what its source knows of it, such as the `bitrate` in bits per second."""

    name: str
    timed: bool = True
    """False when the log has no times; every `time` is then 0."""
    protocol: str | None = None
    """The protocol whose framing cut a serial stream into frames."""
    bitrate: int | None = None
    groups: tuple[SignalGroup, ...] = field(default=(), compare=False, repr=False)
    """What its frames hold, if they are records of decoded signals."""


@dataclass(frozen=True, slots=True)
class Notice:
    """Something a source reports that is not a frame.

    `log_damaged` and `frames_dropped` become findings as they are. `recording_paused` says that the logger stopped
    here for a while, so that no gap is judged across it. Other kinds go to the channel's trackers:
    `chip_status` has `details["state"]` of `error_active`, `error_warning`, `error_passive` or `bus_off`, and perhaps
    `tx_errors` and `rx_errors`; `junk` stands for `count` serial bytes that belong to no frame, and may have
    the first 256 as `details["data"]` and their place in a raw capture as `offset`.

    `kind` is one of those words, and `summary` says what happened. `channel` and `time` place it, where they are known.
    `details` must be fit for JSON if the notice becomes a finding.
    """

    kind: str
    before: int
    """How many frames of its batch came before it."""
    summary: str = ""
    channel: str | None = None
    time: int | None = None
    count: int = 1
    details: Mapping[str, Any] = field(default_factory=dict)


@dataclass(slots=True, eq=False)
class Batch:
    """Frames in the order read, as NumPy columns. `zeros` makes one with the right dtypes.

    `time` is in nanoseconds since the epoch and `channel` indexes `channels`. `dlc` is the 4-bit code and `length` the
    number of payload bytes, 0 for a remote frame. `data` is a C-contiguous uint8 matrix at least 8 wide, zero past each
    frame's length. Error frames carry class bits in `id` and details in `data` as SocketCAN encodes them
    (linux/can/error.h), whatever their source. Serial frames have id 0 and the whole message in `data`.

    `kind` is a `Kind`, `flags` are bits of `Flag`, and `notices` are in the order read. The `dlc` of a serial frame is
    1 if the logger stripped its checksum, else 0; the `frames` table shows its length instead.
    """

    time: Array
    channel: Array
    kind: Array
    id: Array
    flags: Array
    dlc: Array
    length: Array
    data: Array
    channels: tuple[Channel, ...]
    notices: list[Notice] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.time)

    @classmethod
    def zeros(cls, count: int = 0, width: int = 8, channels: tuple[Channel, ...] = ()) -> Batch:
        """A batch of `count` all-zero frames, to be filled in."""
        columns: dict[str, Any] = {name: np.zeros(count, dtype) for name, dtype in COLUMNS.items()}
        return cls(**columns, data=np.zeros((count, max(width, 8)), np.uint8), channels=channels)

    def take(self, rows: Array | slice) -> Batch:
        """The given rows, without notices."""
        columns = {name: getattr(self, name)[rows] for name in (*COLUMNS, "data")}
        return Batch(**columns, channels=self.channels)

    def split(self, at: int) -> tuple[Batch, Batch]:
        """The frames before row `at` and the rest, each with its notices."""
        head, tail = self.take(slice(at)), self.take(slice(at, None))
        for notice in self.notices:
            if notice.before < at:
                head.notices.append(notice)
            else:
                tail.notices.append(replace(notice, before=notice.before - len(head)))
        return head, tail

    @classmethod
    def concat(cls, batches: Sequence[Batch]) -> Batch:
        """One batch from several, with channels matched by name."""
        if len(batches) == 1:
            return batches[0]
        channels: dict[str, Channel] = {}
        for batch in batches:
            for channel in batch.channels:
                channels.setdefault(channel.name, channel)
        codes = {name: code for code, name in enumerate(channels)}
        width = max((batch.data.shape[1] for batch in batches if len(batch)), default=8)
        whole = cls.zeros(sum(map(len, batches)), width, tuple(channels.values()))
        start = 0
        for batch in batches:
            whole.notices += [replace(notice, before=notice.before + start) for notice in batch.notices]
            if not len(batch):
                continue
            rows = slice(start, start + len(batch))
            for name in COLUMNS:
                getattr(whole, name)[rows] = getattr(batch, name)
            recode = [codes[channel.name] for channel in batch.channels]
            if recode != list(range(len(recode))):
                whole.channel[rows] = np.array(recode, np.uint16)[batch.channel]
            whole.data[rows, : batch.data.shape[1]] = batch.data
            start = rows.stop
        return whole
