"""Gives each record's values as signals. Nothing is judged: the file does not show the bus."""

from __future__ import annotations

import math

import numpy as np

from busscope.dissect import Context, Field, Frame, Frames, Layout, Tracker


class MdfTracker(Tracker):
    """Plain numbers are decoded by a layout. Named values, and records with an invalid number, go one by one."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._groups = context.channel.groups
        self._plain = [[n for n, each in enumerate(group.signals) if each.labels is None] for group in self._groups]
        self._layouts = [
            Layout(
                group.name,
                (
                    Field(signal.name, byte=n * group.CELL.itemsize, bits=64, floating=True, unit=signal.unit)
                    for n, signal in enumerate(group.signals)
                    if signal.labels is None
                ),
            )
            for group in self._groups
        ]

    def scan(self, frames: Frames) -> None:
        for number, records in frames.groups(frames.id):
            group, plain = self._groups[number], self._plain[number]
            cells = np.ascontiguousarray(records.data[:, : len(group.signals) * group.CELL.itemsize]).view(group.CELL)
            whole = np.count_nonzero(cells["label"][:, plain], axis=1) == 0
            self.label(records, group.name)
            self.decode(records[whole], self._layouts[number])
            self.each(records if len(plain) < len(group.signals) else records[~whole], self._record)

    def _record(self, frame: Frame) -> None:
        group = self._groups[frame.id]
        cells = np.frombuffer(frame.data, group.CELL).tolist()
        decoded = not any(cells[n][1] for n in self._plain[frame.id])
        for signal, (value, code) in zip(group.signals, cells, strict=True):
            if code != group.INVALID and not (decoded and signal.labels is None):
                label = signal.labels[code - 1] if signal.labels and code else None
                number = None if label and math.isnan(value) else value
                self.signal(frame, group.name, signal.name, number, node=None, unit=signal.unit, label=label)
