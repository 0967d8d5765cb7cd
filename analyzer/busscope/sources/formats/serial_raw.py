"""The bytes of a serial line as they came, with no times."""

from __future__ import annotations

from collections.abc import Iterator

from busscope.batch import Batch, Channel
from busscope.sources.builder import BatchBuilder
from busscope.sources.reader import Log, Reader
from busscope.sources.serial.framing import SAMPLE, Cutter, advice, detect, presumed
from busscope.sources.serial.raw import raw_score

_READ = 1 << 16


class SerialRawReader(Reader):
    name = "serial-raw"
    title = "raw serial capture"
    last_resort = True

    @classmethod
    def recognise(cls, log: Log) -> float:
        return raw_score(log)

    def read(self) -> Iterator[Batch]:
        log, named = self.log, self.log.options.protocols
        framing = detect(log.head[:SAMPLE], named)[0] or detect(log.head, named)[0]
        framing = framing or presumed(named)
        if not framing:
            log.refuse(f"read as serial bytes, {advice(named)}")
        frames = self.frames = BatchBuilder(log.name, log.options.batch_frames)
        cutter = Cutter(framing(), frames, Channel(framing.protocol, False, framing.protocol), whole_file=True)
        while data := log.stream.read(_READ):
            cutter.add(data)
            cutter.advance()
            if frames.full or log.size is None:
                yield frames.take()
        cutter.flush()
        yield frames.take()
