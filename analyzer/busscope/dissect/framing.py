"""How a serial protocol's messages are told apart in a stream of bytes."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import ClassVar


class Framing:
    """Cuts serial bytes into frames. Register the subclass under the entry-point group `busscope.framings`.

    One is made per serial line, so it may remember the messages that it has given out.
    """

    protocol: ClassVar[str]
    """The name of the dissector that takes the frames."""
    title: ClassVar[str]
    """What messages call this framing, as in `Modbus RTU`."""
    check_bits: ClassVar[int]
    """How many bits of a message must be right for it to be found: the size of its checksum, at least.

    With 0, the framing is used only where the user names its protocol."""
    horizon: ClassVar[int]
    """How many bytes `find` needs from a position on to decide whether a message starts there."""

    def find(self, data: bytes, stop: int, skipped: int) -> Iterator[tuple[int, int]]:
        """The start and end of each message that starts before `stop`, in order and in linear time.

        `data` goes on for `horizon` bytes after `stop`, unless the line fell silent at its end. Before it came
        `skipped` bytes that belong to no message. What is found must not depend on where a stream is cut into calls.
        """
        raise NotImplementedError

    def runs(self, data: bytes, stop: int, skipped: int) -> Iterator[Sequence[int]]:
        """What `find` gives, for a raw capture. Messages that follow each other at once may come together, as a list of
        their starts and the end of the last; those are taken as arrays.
        """
        return self.find(data, stop, skipped)

    def split(self, line: bytes) -> list[bytes]:
        """The messages that make up exactly what was logged as one, or none. It runs once a line, so keep it quick."""
        raise NotImplementedError

    def resembles(self, line: bytes) -> bool:
        """Whether a logged line in which nothing was found is a damaged message, for the dissector to report."""
        return False

    def is_near_miss(self, line: bytes) -> bool:
        """Whether a line fails its checksum in a way that still proves the protocol, as with two bytes swapped."""
        return False

    def fits_unchecked(self, line: bytes) -> bool:
        """Whether a line is a message less its checksum, for a protocol whose adapters strip that."""
        return False

    def evidence(self, messages: Collection[bytes]) -> int:
        """In bits, how unlikely it is that these different messages were found in something else."""
        return self.check_bits * len(messages)
