"""Emergencies as spans, each with its cause where the log shows one."""

from __future__ import annotations

from busscope.dissect import Event, Frame, Payload, Tracker, counted
from busscope_plugins.canopen import findings
from busscope_plugins.canopen.drives import Drives
from busscope_plugins.canopen.heartbeat import Heartbeats
from busscope_plugins.canopen.mapping import id_words
from busscope_plugins.canopen.messages import (
    ERROR_REGISTER,
    HEARTBEAT_ERROR,
    PDO_LENGTH_ERRORS,
    RPDO_TIMEOUT,
    error_words,
)
from busscope_plugins.canopen.nodes import Node
from busscope_plugins.canopen.pdo import Pdos

_WIRING = "Check the bus's termination, wiring and bit rate"
_ADVICE = {
    0x8110: "Check the bus load",
    0x8120: _WIRING,
    0x8140: _WIRING,
    0x8150: "Look for a second sender on its ids",
}


class Emergencies:
    def __init__(self, tracker: Tracker, heartbeats: Heartbeats, pdos: Pdos, drives: Drives) -> None:
        self._tracker, self._heartbeats, self._pdos, self._drives = tracker, heartbeats, pdos, drives

    def frame(self, node: Node, frame: Frame) -> None:
        tracker, data = self._tracker, frame.data
        if len(data) < 2:  # older devices send such as they boot
            findings.EMPTY_EMERGENCY.instant(tracker, node=node.id, frame=frame)
            return
        code = int.from_bytes(data[:2], "little")
        node.emergency_at = frame.time
        if code < 0x100:
            node.faults.keep()
        elif fault := node.faults.get(code):
            fault.update(count=fault.count + 1)
        else:
            fault = node.faults.add(code, self._fault(node, frame, code))
            self._drives.emergency(node, fault)
            if code == HEARTBEAT_ERROR:
                self._heartbeats.explain(node, fault)
        if tracker.subscribed("canopen.emcy"):
            tracker.publish("canopen.emcy", Payload(frame, node.id, code, data, details={"device": node.device}))

    def _fault(self, node: Node, frame: Frame, code: int) -> Event:
        register, vendor = int.from_bytes(frame.data[2:3]), frame.data[3:].hex(" ").upper()
        cause, advice = None, _ADVICE.get(code)
        if code == RPDO_TIMEOUT:
            cause = self._pdos.input_gap(node)
        elif code in PDO_LENGTH_ERRORS and not (cause := self._pdos.input_misfit(node)):
            lengths = self._pdos.input_lengths(node)
            sent = ", ".join(f"{id_words(can_id)} has {counted(n, 'byte')}" for can_id, n in lengths.items())
            advice = "Compare its RPDO mapping with what it is sent" + (f": {sent}" if sent else "")
        return findings.EMERGENCY.begin(
            self._tracker,
            node=node.id,
            frame=frame,
            cause=cause,
            advice=advice,
            error_code=code,
            error_register=register,
            vendor_data=vendor,
            meaning=error_words(code, node.profile or 0),
            flags=", ".join(ERROR_REGISTER.names(register)),
            more=vendor if any(frame.data[3:]) else None,
        )
