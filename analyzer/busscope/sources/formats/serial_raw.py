"""The bytes of a serial line as they came, with no times."""

from __future__ import annotations

import re
from collections.abc import Iterator

from busscope.batch import Batch, Channel
from busscope.sources.builder import BatchBuilder
from busscope.sources.reader import Log, Reader
from busscope.sources.serial.framing import SAMPLE, Cutter, advice, detect, presumed

_READ = 1 << 16
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a]")


def is_text(log: Log) -> bool:
    text = "".join(log.lines[:200])[:4096]
    return len(_CONTROL.findall(text)) < 0.01 * len(text)


class SerialRawReader(Reader):
    name = "serial-raw"
    title = "raw serial capture"
    last_resort = True

    @classmethod
    def recognise(cls, log: Log) -> float:
        sample = log.head[:SAMPLE]
        framing, share = detect(sample, log.options.protocols)
        if framing and framing.check_bits and share >= 0.5:
            # Modbus ASCII is also text, but only read raw does it keep its line ends and its junk.
            return 0.48 if share >= 0.9 else 0.3
        return 0.1 if (framing or presumed(log.options.protocols)) and not is_text(log) else 0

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
