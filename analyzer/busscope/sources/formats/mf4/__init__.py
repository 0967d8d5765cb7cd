"""ASAM MDF files. Plain bus logs are read here, the rest through asammdf; docs/authors/architecture.md says why."""

from __future__ import annotations

from collections.abc import Iterator

from busscope.batch import Batch
from busscope.sources.reader import Log, Reader


class Mf4Reader(Reader):
    name = "mf4"
    title = "ASAM MDF 3 and 4: bus logs and decoded signals"

    @classmethod
    def recognise(cls, log: Log) -> float:
        return float(log.head.startswith((b"MDF     ", b"UnFinMF ")))

    def read(self) -> Iterator[Batch]:
        from busscope.sources.formats.mf4.measurement import read

        return read(self.log)
