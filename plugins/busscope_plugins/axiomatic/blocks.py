"""Decodes the DM1 and EMCY register blocks as a Modbus client reads them, in one request or in several."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from busscope.dissect import ActiveFaults, Payload, Tracker
from busscope_plugins.axiomatic.findings import LISTED_CODE
from busscope_plugins.axiomatic.ports import Port, Sample
from busscope_plugins.axiomatic.recorded import Recorded
from busscope_plugins.axiomatic.registers import Block, Code, code_name, words_of


class Report(NamedTuple):
    """One diagnostic message, or one read of a block."""

    port: Port
    sample: Sample
    active: list[Code]
    complete_since: int | None
    """If it lists every active code: the time for which that holds."""
    inactive: tuple[Code, ...] = ()
    block: Block | None = None
    lamps: int | None = None
    """The first byte of a DM1."""


class BlockReader:
    def __init__(self, tracker: Tracker, recorded: Recorded, block: Block, listener: Callable[[Report], None]) -> None:
        self._tracker, self._recorded, self._block, self._listener = tracker, recorded, block, listener
        self._span = range(block.start, block.addresses(block.slots - 1).stop)
        self._words: dict[int, int] = {}
        self._slots: dict[int, tuple[int, Code | None]] = {}
        self._faults: ActiveFaults[tuple[int | None, int, int]] = ActiveFaults()

    def on_values(self, payload: Payload) -> None:
        block, frame, now = self._block, payload.frame, self._tracker.now
        if (frame.channel, "modbus", payload.node) != block.port or payload.details["table"] != "holding":
            return
        read = {
            address: word for address, word in enumerate(words_of(payload.data), payload.key) if address in self._span
        }
        if payload.details["write"] or not read:
            return
        self._words |= read
        codes = []
        for slot in range(block.slots):
            addresses = block.addresses(slot)
            if addresses[-1] in read and all(address in self._words for address in addresses):
                code = block.decode([self._words.pop(address) for address in addresses])
                self._slots[slot] = now, code
                if code:
                    codes.append(code)
                    for name, value in block.signals(code).items():
                        self._tracker.signal(frame, f"{block.prefix}_{slot + 1}", name, value, node=payload.node)
        listed = [code for _, code in self._slots.values() if code]
        self._follow_faults(listed, payload)
        sample = Sample(now, frame.number)
        if len(self._slots) == block.slots:
            self._listener(Report(block.port, sample, listed, min(time for time, _ in self._slots.values()), (), block))
        else:
            self._listener(Report(block.port, sample, codes, None, (), block))

    def _follow_faults(self, codes: list[Code], payload: Payload) -> None:
        block, listed = self._block, {code[:3]: code for code in codes}
        self._faults.keep(listed)
        for key, code in listed.items():
            if key not in self._faults:
                event = LISTED_CODE.begin(
                    self._tracker,
                    # With the other bus in the log, its own plugin has raised the alarm.
                    severity="info" if self._recorded.heard(block.source) else None,
                    node=payload.node,
                    frame=payload.frame,
                    channel=payload.frame.channel,
                    block=block.prefix.upper(),
                    item=code_name("canopen" if block.emcy else "j1939", code.number, code.mode, code.extra),
                    sender=f"CANopen node {code.node}" if block.emcy else f"J1939 address {code.node}",
                )
                self._faults.add(key, event).details.update(block.signals(code))
