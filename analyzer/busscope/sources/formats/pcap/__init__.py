"""Captures by Wireshark and tcpdump, as pcap or pcapng."""

from __future__ import annotations

from collections.abc import Iterator

from busscope.batch import Batch
from busscope.sources.reader import Log, Reader

SECTION = b"\n\r\r\n"
SECTION_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
# The byte order of a pcap file, and the fractions in its second.
MAGICS = {
    b"\xd4\xc3\xb2\xa1": ("<", 10**6),
    b"\xa1\xb2\xc3\xd4": (">", 10**6),
    b"\x4d\x3c\xb2\xa1": ("<", 10**9),
    b"\xa1\xb2\x3c\x4d": (">", 10**9),
}


class PcapReader(Reader):
    name = "pcap"
    title = "pcap or pcapng capture"

    @classmethod
    def recognise(cls, log: Log) -> float:
        return float(log.head[:4] in MAGICS or (log.head[:4] == SECTION and log.head[8:12] in SECTION_ORDERS))

    def read(self) -> Iterator[Batch]:
        from busscope.sources.formats.pcap.links import read

        return read(self.log)
