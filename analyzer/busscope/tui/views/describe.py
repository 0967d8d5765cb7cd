"""Frames and values in the words and colours that several views use."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence

from rich.segment import Segment

from busscope.batch import KIND_NAMES, Flag, Kind
from busscope.dissect.layout import Field
from busscope.output.summary import iso
from busscope.tui.model import Model
from busscope.tui.store.frames import FrameRow
from busscope.tui.store.signals import Value, raw_values, values_of
from busscope.tui.text import (
    ACCENT,
    BACK,
    BRIGHT,
    DIM,
    ERROR,
    RULE,
    SERIES_COLOURS,
    TEXT,
    Line,
    fit,
    number,
    reading,
    styled,
)
from busscope.tui.views.base import Sheet
from busscope.words import DATED, hex_id

_FLAG_NAMES = {Flag.FD: "FD", Flag.BRS: "BRS", Flag.ESI: "ESI", Flag.RX: "rx", Flag.TX: "tx"}
_MAX_BYTES = 512


def ident(frame: FrameRow) -> Segment:
    if frame.kind > Kind.REMOTE:
        return styled(KIND_NAMES[frame.kind], DIM if frame.kind == Kind.SERIAL else ERROR)
    return styled(hex_id(frame.id, bool(frame.flags & Flag.EXTENDED))[2:], ACCENT)


def payload(frame: FrameRow) -> Segment:
    return (
        styled(f"remote [{frame.dlc}]", DIM) if frame.kind == Kind.REMOTE else styled(frame.data[:64].hex(" ").upper())
    )


def channel(model: Model, name: str | None) -> Line:
    """A cell that stays empty, and so takes no room, while there is only one channel."""
    blocks = model.snapshot.frames
    return [styled(name, DIM)] if blocks and len(blocks[-1].names.channels) > 1 else []


def device(model: Model, lane: int | None) -> Line:
    return [styled(model.snapshot.name(lane))] if lane is not None and lane < len(model.snapshot.lanes) else []


def bus(name: str | None) -> str | None:
    """A channel's name where no column title explains a bare number."""
    return f"bus {name}" if name and name.isdigit() else name


def where(*parts: object) -> str:
    return " · ".join(str(part) for part in parts if part is not None and part != "")


def add_moment(sheet: Sheet, model: Model, at: int, time: int, digits: int = 3) -> None:
    """A place on the axis, and the date if the log has one."""
    sheet.fact("when", model.time(at, digits))
    if time >= DATED and model.snapshot.axis.timed:
        sheet.fact("date", f"{(iso(time) or '')[: 20 + digits].replace('T', ' ')} UTC")


def add_details(sheet: Sheet, text: str | None) -> None:
    try:
        details = json.loads(text or "{}")
    except ValueError:
        details = text
    if not isinstance(details, dict):
        details = {"details": details}
    sheet.lines += [[]] if details and sheet.lines[-1:] != [[]] else []
    indent = min(max(map(len, details), default=0) + 2, 22)
    for name, value in list(details.items())[:100]:
        sheet.fact(name, _plainly(value), indent=max(indent, 10))


def _plainly(value: object, depth: int = 0) -> str:
    """A JSON value without its punctuation."""
    if isinstance(value, dict):
        text = ", ".join(f"{name}={_plainly(each, depth + 1)}" for name, each in value.items())
    elif isinstance(value, list):
        text = ", ".join(_plainly(each, depth + 1) for each in value)
    elif isinstance(value, bool):
        return "yes" if value else "no"
    else:
        return number(value) if isinstance(value, float) else "" if value is None else str(value)
    return f"({text})" if depth else text


def add_bytes(sheet: Sheet, data: bytes, paint: Callable[[int, str], Segment] | None = None) -> None:
    across = 16 if sheet.width >= 54 and len(data) > 8 else 8
    for start in range(0, min(len(data), _MAX_BYTES), across):
        line = [styled(f"{start:>3}  ", DIM)] if len(data) > across else []
        for n in range(start, min(start + across, len(data))):
            line += [paint(n, f"{data[n]:02X}") if paint else styled(f"{data[n]:02X}"), styled(" ")]
        sheet.lines.append(line)
    if len(data) > _MAX_BYTES:
        sheet.lines.append([styled(f"and {len(data) - _MAX_BYTES:,} more bytes", DIM)])


def add_frame(sheet: Sheet, model: Model, frame: FrameRow) -> None:
    """The frame's bytes, each in its field's colour, above the fields. The chosen field's bytes are lit."""
    values = values_of(frame) or raw_values(frame)
    spans = [range(value.span[0], sum(value.span)) if value.span else range(0) for value in values]
    lit = model.field % len(values) if values else None

    def paint(n: int, text: str) -> Segment:
        if lit is not None and n in spans[lit]:
            return styled(text, BACK, _colour(lit), bold=True, underline=True)
        return styled(text, next((_colour(k) for k, span in enumerate(spans) if n in span), DIM if values else TEXT))

    flags = " ".join(name for flag, name in _FLAG_NAMES.items() if frame.flags & flag)
    sender = model.snapshot.name(frame.lane) if model.snapshot.lanes[frame.lane].node is not None else None
    title = [ident(frame), styled(f"  {frame.message or ''}", BRIGHT, bold=True)]
    sheet.lines.append(
        [*title, styled(f"  {where(sender, frame.protocol or 'unclaimed', bus(frame.channel), flags)}", DIM)]
    )
    if frame.kind == Kind.REMOTE:
        sheet.lines.append([payload(frame)])
    add_bytes(sheet, frame.data, paint)
    sheet.pinned = len(sheet.lines)

    def byte_map(n: int) -> Line:
        if len(frame.data) <= 8:
            return [styled("■", _colour(n)) if k in spans[n] else styled("·", RULE) for k in range(len(frame.data))]
        span = spans[n]
        return fit([styled(f"{span[0]}-{span[-1]}" if len(span) > 1 else span[0], _colour(n))] if span else [], 7)

    add_values(
        sheet, model, values, byte_map, values[0].series.message if values and values[0].series.bits else frame.message
    )
    if lit is not None and (field := values[lit].field):
        sheet.heading(field.name)
        sheet.fact("bits", _bits(field))
        sheet.fact("raw", _arithmetic(field, frame.data))
    sheet.heading(f"Frame {frame.frame:,}")
    add_moment(sheet, model, frame.at, frame.time, 6)
    if found := model.selection.transaction_with(frame.frame):
        sheet.fact("part of", found[1].summary)


def add_values(
    sheet: Sheet, model: Model, values: Sequence[Value], lead: Callable[[int], Line] | None, message: str | None
) -> None:
    """A line per value, under the name of each message other than `message`."""
    lit = model.field % len(values) if values else None
    width = min(max((len(value.series.signal) for value in values), default=0), max(sheet.width - 26, 12))
    for n, value in enumerate(values):
        if value.series.message != message:
            sheet.lines.append([styled(message := value.series.message, DIM, bold=True)])
        name = fit([styled(value.series.signal, _colour(n) if lead else TEXT, bold=n == lit)], width)
        line = [
            styled("▸" if n == lit else " ", BRIGHT),
            *([*lead(n), styled(" ")] if lead else ()),
            *name,
            styled("  "),
        ]
        sheet.values.append((len(sheet.lines), value))
        sheet.lines.append([*line, *reading(value), styled(" ∿" if value.series in model.plotted else "", ACCENT)])


def _colour(n: int) -> str:
    return SERIES_COLOURS[n % len(SERIES_COLOURS)]


def _bits(field: Field) -> str:
    if field.size == 1:
        bits = f"bit {field.shift}" if field.bits == 1 else f"bits {field.shift} to {field.shift + field.bits - 1}"
        return f"byte {field.byte}" + (f", {bits}" if field.bits < 8 else "")
    order = "big-endian" if field.big_endian else "little-endian"
    return f"{field.bits} in bytes {field.byte} to {field.byte + field.size - 1}, {order}"


def _arithmetic(field: Field, data: bytes) -> str:
    raw = field.raw(data) or 0
    text = f"0x{raw & (1 << field.bits) - 1:X}" + (" as a float" if field.floating else f" = {raw}")
    text += f", × {field.scale:g}" if field.scale != 1 else ""
    return text + (f", {'−' if field.offset < 0 else '+'} {abs(field.offset):g}" if field.offset else "")
