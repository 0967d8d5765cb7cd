"""One multi-packet message on its way: the `state` of its exchange."""

from __future__ import annotations

from dataclasses import dataclass, field

from busscope.dissect import MS, Event, Exchange, Frame, counted

_REORDERED = 5 * MS


@dataclass(slots=True)
class Transfer:
    source: int
    destination: int
    pgn: int | None
    size: int = 0
    count: int = 0
    """The number of packets; 0 if the announcement is not in the log."""
    priority: int = 7
    packets: dict[int, bytes] = field(default_factory=dict)
    window_end: int = 0
    """The last packet that may be sent before the receiver speaks again."""
    sender_due: bool = True
    held: bool = False
    """The receiver's latest CTS allowed no packets."""
    offset: int = 0
    """What the sequence numbers of an extended transfer count from."""
    latest: tuple[int, bytes] | None = None
    """The packet that was handled last."""
    mixed: bool = False
    """Its packets came from two senders."""
    breach: Event | None = None
    """The finding on a broken rule, which explains a failure."""
    resent: int = 0
    disordered: bool = False
    payload: bytes | None = None
    whole: bytes | None = None
    """The payload of a broadcast that is known to arrive. Only its last packet is handled."""
    loss: Event | None = None

    @property
    def progress(self) -> str:
        got = len(self.packets)
        return f"{got} of {counted(self.count, 'packet')}" if self.count else counted(got, "packet")

    def assemble(self) -> bytes | None:
        """The payload, once every packet is there."""
        if self.payload is None and not self.mixed and 0 < self.count == len(self.packets):
            self.payload = b"".join([self.packets[n] for n in range(1, self.count + 1)])[: self.size]
        return self.payload

    def put(self, sequence: int, data: bytes) -> None:
        """Keep a packet, if the announcement allows its number and it holds its share of the payload."""
        if self.count and not (1 <= sequence <= self.count and len(data) >= min(7, self.size - 7 * (sequence - 1))):
            self.disordered = True
            return
        self.resent += sequence in self.packets
        self.disordered |= sequence != len(self.packets) + 1
        self.packets[sequence] = data


def overtook(earlier: Exchange, announcement: Frame, count: int) -> bool:
    """Whether the first packets were logged just ahead of their BAM, as when a sender queues all at once."""
    transfer: Transfer = earlier.state
    leading = len(transfer.packets) < count and sorted(transfer.packets) == [*range(1, len(transfer.packets) + 1)]
    full = all(len(packet) == 7 for packet in transfer.packets.values())
    return not transfer.count and leading and full and announcement.time - earlier.start <= _REORDERED
