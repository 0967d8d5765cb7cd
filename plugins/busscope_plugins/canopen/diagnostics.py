"""Emergencies as spans."""

from __future__ import annotations

from collections.abc import Callable

from busscope.dissect import Event, Frame, Payload, Tracker
from busscope_plugins.canopen import findings
from busscope_plugins.canopen.messages import ERROR_REGISTER, error_words
from busscope_plugins.canopen.nodes import Node
from busscope_plugins.canopen.objects import DEVICE_TYPE

_HEARTBEAT_ERROR = 0x8130


class Emergencies:
    """`on_missed` gets each fault by which a node says that it misses another."""

    def __init__(self, tracker: Tracker, on_missed: Callable[[Node, Event], None]) -> None:
        self._tracker, self._on_missed = tracker, on_missed

    def frame(self, node: Node, frame: Frame) -> None:
        tracker, data = self._tracker, frame.data
        if len(data) < 2:  # older devices send such as they boot
            findings.EMPTY_EMERGENCY.instant(tracker, node=node.id, frame=frame)
            return
        code = int.from_bytes(data[:2], "little")
        if code < 0x100:
            node.faults.keep()
        elif fault := node.faults.get(code):
            fault.update(count=fault.count + 1)
        else:
            fault = node.faults.add(code, self._fault(node, frame, code))
            if code == _HEARTBEAT_ERROR:
                self._on_missed(node, fault)
        if tracker.subscribed("canopen.emcy"):
            tracker.publish("canopen.emcy", Payload(frame, node.id, code, data, details={"device": node.device}))

    def _fault(self, node: Node, frame: Frame, code: int) -> Event:
        register, vendor = int.from_bytes(frame.data[2:3]), frame.data[3:].hex(" ").upper()
        return findings.EMERGENCY.begin(
            self._tracker,
            node=node.id,
            frame=frame,
            error_code=code,
            error_register=register,
            vendor_data=vendor,
            meaning=error_words(code, node.values.get(DEVICE_TYPE, 0) & 0xFFFF),
            flags=", ".join(ERROR_REGISTER.names(register)),
            more=vendor if any(frame.data[3:]) else None,
        )
