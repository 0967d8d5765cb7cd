"""Names frames and turns coils and registers into signals.

What an answer holds depends on its request, so a handler chooses each frame's layout. The choices are collected and
applied to the whole batch at once, which leaves the decoding itself to the engine's arrays.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from busscope.dissect import ChosenLayouts, Field, Frame, Layout, Tracker
from busscope_plugins.modbus.config import Register, RegisterMap
from busscope_plugins.modbus.messages import BIT_TABLES, text_of
from busscope_plugins.modbus.requests import Block

_MAX_FIELDS = 50_000
"""Layouts are kept for the whole run, and a client that scans the address space asks for ever new ones."""


class _Odd(NamedTuple):
    """A value that no layout can place: text, or a number with its low word first. `field` reads it once cut out."""

    field: Field
    register: Register
    place: int


class _Plan(NamedTuple):
    layout: Layout
    odd: list[_Odd]


class Values:
    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._plans: dict[tuple[int, Layout, Block], _Plan] = {}
        self._fields = 0
        self.layouts = ChosenLayouts(tracker)

    def decode(self, frame: Frame, body: bytes, layout: Layout, node: int) -> None:
        """Decode the frame by a layout that is kept for the run."""
        if _in_ascii(frame, body):
            self._one_by_one(frame, body, layout, node)
        else:
            self.layouts.add(frame, layout, node)

    def block(self, frame: Frame, body: bytes, message: Layout, node: int, block: Block, names: RegisterMap) -> None:
        """The frame is `message`, and carries the values of `block`."""
        key = node, message, block
        plan = self._plans.get(key)
        if plan is None:
            plan = _plan(message.name, block, names)
            if self._fields < _MAX_FIELDS:
                self._plans[key] = plan
                self._fields += 1 + len(plan.layout.fields) + len(plan.odd)
        if key in self._plans:
            self.decode(frame, body, plan.layout, node)
        else:
            self._one_by_one(frame, body, plan.layout, node)
        for odd in plan.odd:
            self._odd(frame, body, message.name, node, odd)

    def known(self, message: Layout, node: int, block: Block) -> Layout | None:
        """The layout that `block` has chosen before, if that gives all the values."""
        plan = self._plans.get((node, message, block))
        return plan.layout if plan and not plan.odd else None

    def _one_by_one(self, frame: Frame, body: bytes, layout: Layout, node: int) -> None:
        self._tracker.label(frame, layout.name, node=node)
        for field, value, label in layout.read(body):
            span = _span(frame, body, field.byte, field.size)
            self._tracker.signal(
                frame, layout.name, field.name, value, node=node, unit=field.unit, label=label, span=span
            )

    def _odd(self, frame: Frame, body: bytes, message: str, node: int, odd: _Odd) -> None:
        field, register, place = odd
        data = body[place : place + 2 * register.words]
        value: float | None = None
        label: str | None = None
        if register.type == "text":
            label = text_of(data)
        elif reading := field.read(b"".join(data[n - 2 : n] for n in range(len(data), 0, -2))):
            _, value, label = reading
        span = _span(frame, body, place, len(data))
        self._tracker.signal(frame, message, field.name, value, node=node, unit=field.unit, label=label, span=span)


def _in_ascii(frame: Frame, body: bytes) -> bool:
    return len(frame.data) > len(body) + 2


def _span(frame: Frame, body: bytes, place: int, size: int) -> tuple[int, int]:
    return (1 + 2 * place, 2 * size) if _in_ascii(frame, body) else (place, size)


def _plan(message: str, block: Block, names: RegisterMap) -> _Plan:
    fields, odd = [], []
    for n, register in _registers(block, names):
        place = block.place + 2 * n
        if block.table in BIT_TABLES:  # function 5 writes FF00 for on, so its lowest bit serves as well
            fields.append(Field(register.name, byte=block.place + n // 8, bit=n % 8, bits=1, labels=register.labels))
        elif register.type == "text":
            odd.append(_Odd(Field(register.name, byte=0), register, place))
        elif register.low_first:
            odd.append(_Odd(_field(register, 0), register, place))
        else:
            fields.append(_field(register, place))
    return _Plan(Layout(message, fields), odd)


def _registers(block: Block, names: RegisterMap) -> Iterator[tuple[int, Register]]:
    """The named values that lie wholly in the block and, under their addresses, the registers that they leave over."""
    covered = 0
    for n in range(block.quantity):
        for register in names.get((block.table, block.address + n), ()):
            if n + register.words <= block.quantity:
                covered = max(covered, n + register.words)
                yield n, register
        if n >= covered:
            yield n, Register(f"{block.table}_{block.address + n}")


def _field(register: Register, place: int) -> Field:
    whole = register.bit is None
    return Field(
        register.name,
        byte=place if register.bit is None else place + 1 - register.bit // 8,
        bit=None if register.bit is None else register.bit % 8,
        bits=16 * register.words if whole else 1,
        big_endian=whole,
        signed=register.type.startswith("int"),
        floating=register.type.startswith("float"),
        scale=register.scale,
        offset=register.offset,
        unit=register.unit,
        labels=register.labels,
    )
