"""Serial bytes of no known protocol, so that they can be listed, and compared with what a converter makes of them."""

from collections.abc import Collection, Iterator

from busscope.dissect import Claim, Dissector, Evidence, Framing, Strength

_LONGEST = 256


class Raw(Dissector):
    name = "raw"
    title = "Serial bytes of no known protocol"

    def claim(self, evidence: Evidence) -> Iterator[Claim]:
        for seen in evidence.unclaimed:
            if seen.serial:
                yield Claim(seen, Strength.DECLARED, "a serial line read as plain bytes")


class RawBytes(Framing):
    """A frame is a logged line or a live burst. With no check, it is used only where the user names it."""

    protocol = "raw"
    title = "plain bytes"
    check_bits = 0
    horizon = _LONGEST

    def find(self, data: bytes, stop: int, skipped: int) -> Iterator[tuple[int, int]]:
        return ((start, min(start + _LONGEST, len(data))) for start in range(0, stop, _LONGEST))

    def split(self, line: bytes) -> list[bytes]:
        return [line[start:end] for start, end in self.find(line, len(line), 0)]

    def evidence(self, messages: Collection[bytes]) -> int:
        return len(messages)
