"""Vector's binary logging format."""

from __future__ import annotations

from collections.abc import Iterator

from busscope.batch import Batch
from busscope.sources.reader import Log, Reader


class BlfReader(Reader):
    name = "blf"
    title = "Vector BLF"

    @classmethod
    def recognise(cls, log: Log) -> float:
        # The high bytes of the header's size tell the signature from a text that begins with these letters.
        return float(log.head.startswith(b"LOGG") and not any(log.head[6:8]))

    def read(self) -> Iterator[Batch]:
        from busscope.sources.formats.blf.containers import read

        return read(self.log)
