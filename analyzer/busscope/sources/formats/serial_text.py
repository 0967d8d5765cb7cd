"""Serial traffic as text. There is no standard for it, so each log's layout is found by its checksums."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from busscope.batch import Batch
from busscope.sources.builder import BatchBuilder
from busscope.sources.reader import Log, Reader
from busscope.sources.serial.framing import advice, sole_protocol
from busscope.sources.serial.raw import is_text, raw_score

if TYPE_CHECKING:
    from busscope.sources.serial.layout import Layout

RECORDING = "# busscope serial recording"
_surveyed: WeakKeyDictionary[Log, Layout | None] = WeakKeyDictionary()


def _layout(log: Log) -> Layout | None:
    from busscope.sources.serial.layout import survey

    if log not in _surveyed:
        _surveyed[log] = survey(log.lines, log.options.protocols)
    return _surveyed[log]


def _is_modbus_tcp(log: Log) -> bool:
    from busscope.sources.serial.layout import is_modbus_tcp

    return not ((layout := _layout(log)) and layout.proven) and is_modbus_tcp(log.lines)


class SerialTextReader(Reader):
    name = "serial-text"
    title = "serial messages as text"
    last_resort = True

    @classmethod
    def recognise(cls, log: Log) -> float:
        if log.lines[0] == RECORDING:
            return 1
        if not is_text(log) and raw_score(log) > 0.45:
            return 0  # it would lose anyway, and the search for a layout is long
        if _is_modbus_tcp(log):
            return 0.2  # to be refused as such
        if not (layout := _layout(log)):
            return 0
        # A manual quotes a few messages too, but has little else of a log.
        lines, traffic = sum(bool(line.strip()) for line in log.lines), layout.traffic
        dense = len(traffic) >= lines / 5 or len(traffic) >= 20 or all(row.stamp for row in traffic)
        if layout.proven and traffic and dense:
            return 0.45
        return 0.2 if sole_protocol(log.options.protocols) else 0

    def read(self) -> Iterator[Batch]:
        from busscope.sources.serial import reading, recorded

        log = self.log
        self.frames = BatchBuilder(log.name, log.options.batch_frames)
        if log.lines[0] == RECORDING:
            return recorded.read(log, self.frames)
        if _is_modbus_tcp(log):
            log.refuse("holds Modbus TCP, which is out of scope: busscope reads Modbus on serial lines, and CAN")
        if not (layout := _layout(log)):
            log.refuse(f"its first lines were searched for bytes, but {advice(log.options.protocols)}")
        return reading.read(log, layout, self.frames)
