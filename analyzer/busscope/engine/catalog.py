"""Names and layouts as integer codes, so that table columns are built by lookups."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import count

from busscope.dissect.layout import Layout
from busscope.engine.decoder import FieldTable

MAX_NAMES = 100_000
"""Past this many, the engine starts a new catalog between batches."""


class Pool:
    """Distinct strings in order of first use. Code -1 is null."""

    def __init__(self, strings: Iterable[str] = ()) -> None:
        self.strings = list(strings)
        self._codes: dict[str | None, int] = dict(zip((None, *self.strings), count(-1)))

    def code(self, text: str | None) -> int:
        code = self._codes.get(text)
        if code is None and text is not None:
            code = self._codes[text] = len(self.strings)
            self.strings.append(text)
        return -1 if code is None else code

    def find(self, text: str) -> int:
        """As `code`, but -1 for a string not in the pool."""
        return self._codes.get(text, -1)


class Catalog:
    """Only ever appended to, so a part may be turned into tables on another thread while the engine goes on."""

    def __init__(self) -> None:
        self.messages, self.signals, self.units, self.labels = Pool(), Pool(), Pool(), Pool()
        self.spans: dict[tuple[str, str, str], tuple[int, int]] = {}
        """First byte and byte count of each protocol, message and signal."""
        self.layouts: list[Layout] = [Layout("")]
        """The declaration behind each layout code."""
        self.names: dict[tuple[str, str, str, str | None], tuple[int, ...]] = {}
        """The codes of each protocol, message, signal and unit that a handler gave."""
        self._layouts: dict[tuple[str, Layout, bool], int] = {}
        self._table = FieldTable.empty()

    @property
    def crowded(self) -> bool:
        pools = (self.messages, self.signals, self.labels)
        return (
            max(len(self._layouts), len(self.spans), len(self.names), *(len(pool.strings) for pool in pools))
            > MAX_NAMES
        )

    def layout(self, protocol: str, layout: Layout, *, of_frame: bool = True) -> int:
        """The code of a layout without multiplexing, for a frame or for a reassembled payload; 0 stands for none."""
        code = self._layouts.get((protocol, layout, of_frame))
        if code is None:
            code = self._layouts[protocol, layout, of_frame] = len(self._layouts) + 1
            self.layouts.append(layout)
            if of_frame:
                self.spans.update({(protocol, layout.name, f.name): (f.byte, f.size) for f in layout.fields})
        return code

    def table(self) -> FieldTable:
        """The fields of every layout so far."""
        if (known := len(self._table.count) - 1) < len(self._layouts):
            fresh = self.layouts[known + 1 :]
            self._table = self._table.extended(fresh, self.signals.code, self.units.code, self.labels.code)
        return self._table
