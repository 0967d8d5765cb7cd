"""A short way for the usual SDO transfer, one request and its answer; about three times as fast."""

from __future__ import annotations

from functools import partial

from busscope.dissect import Event, Frame, Tracker
from busscope_plugins.canopen import messages
from busscope_plugins.canopen.nodes import Node, Nodes
from busscope_plugins.canopen.objects import address
from busscope_plugins.canopen.transfer import expedited
from busscope_plugins.canopen.transport import OPERATIONS, OnValue, Sdo

_SIMPLE = frozenset((0x40, 0x22, 0x23, 0x27, 0x2B, 0x2F))
"""The requests for a read and for an expedited write."""


class ExpeditedSdo(Sdo):
    """Holds a request with no exchange or timer of its own, and passes it on if anything but its answer follows."""

    def __init__(self, tracker: Tracker, nodes: Nodes, timeout: int, on_value: OnValue) -> None:
        super().__init__(tracker, nodes, timeout, on_value)
        self._held: dict[int, Frame] = {}
        self._timed: set[int] = set()

    def frame(self, frame: Frame) -> None:
        data, number = frame.data, frame.id & 0x7F
        if request := self._held.pop(number, None):
            if frame.id < messages.SDO_REQUESTS and self._at_once(request, frame):
                return
            super().frame(request)
        elif len(data) == 8 and frame.id >= messages.SDO_REQUESTS and data[0] in _SIMPLE and not self._open.get(number):
            self._held[number] = frame
            if number not in self._timed:
                self._timed.add(number)
                self._tracker.at(frame.time + self._timeout, partial(self._release, number))
            return
        super().frame(frame)

    def reset(self, node: Node, booted: bool) -> None:
        self._release_all()
        super().reset(node, booted)

    def _lost(self, event: Event) -> None:
        self._release_all()
        super()._lost(event)

    def cut(self, why: str) -> None:
        """End the requests still held, as `Exchanges` has ended the others."""
        self._release_all()
        self._timed.clear()
        for exchange in self._open:
            self._open.cut(exchange, why)

    def _release(self, number: int) -> None:
        self._timed.discard(number)
        if request := self._held.pop(number, None):
            super().frame(request)

    def _release_all(self) -> None:
        while self._held:
            super().frame(self._held.pop(next(iter(self._held))))

    def _at_once(self, request: Frame, answer: Frame) -> bool:
        """Complete the transfer if `answer` is all that it takes."""
        asked, data = request.data, answer.data
        write = asked[0] != 0x40
        if len(data) != 8 or data[1:4] != asked[1:4] or (data[0] != 0x60 if write else data[0] & 0xE2 != 0x42):
            return False
        node, key = self._nodes.hear(answer.id & 0x7F, answer), data[2] << 16 | data[1] << 8 | data[3]
        node.timeouts.clear()
        node.unanswered = node.unasked = 0
        value = expedited(asked if write else data, node, key)
        summary, frames = self._on_value(node, answer, key, value, write), [request.number, answer.number]
        self._tracker.transaction(
            OPERATIONS[write],
            "ok",
            summary,
            frames,
            start=request.time,
            end=answer.time,
            node=node.id,
            target=address(key),
            data=value,
        )
        self._remember(node.id, answer, self._requests.is_late(node, key))
        return True
