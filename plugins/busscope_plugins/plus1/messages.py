"""The cyclic messages, told apart by the CMD in byte 0 (manual, "Messages Based on the Sub-Identifier").

A packed message carries several channels and a regular one the channel named in byte 1. Both give the same signals.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, partial

from busscope.dissect import Field, Layout

SUPPLY, SUBCOMMAND = 0x00, 0xFF
FIRST_COMMAND = 0x80
"""CMDs from here on go to the module."""
RHEO = (32, 33, 34)
SWITCHED = (128, 129)
"""Commands in which any value but zero means on."""
OUTPUT_STATUS = (96, 97, 98, 99, 100)
FEEDBACK_OF = {144: 96, 145: 97, 146: 98, 147: 99, 148: 100}
"""For each command of multifunction outputs, the message with their currents."""
HAS_OUTPUTS = (80, 81, 82, *OUTPUT_STATUS)
"""Only a module with outputs sends these."""

CHANNELS = {
    "digital_in": 48,
    "rheo_in": 4,
    "dig_ana_in": 6,
    "multi_in": 9,
    "digital_out": 16,
    "pvg_out": 16,
    "multi_out": 12,
}
"""How many pins of each kind the packed messages have room for."""
PINS = {
    "digital_in": "digital input",
    "rheo_in": "analogue/rheostat input",
    "dig_ana_in": "Dig/Ana input",
    "multi_in": "Dig/Ana/Freq input",
    "digital_out": "digital output",
    "pvg_out": "PVG output",
    "multi_out": "multifunction output",
}

_word = partial(Field, bits=16)
_volts, _hertz, _period = partial(_word, unit="mV"), partial(_word, unit="Hz"), partial(_word, unit="ms")
_current = partial(_word, scale=0.1, unit="mA")


@dataclass(frozen=True, slots=True, eq=False)
class Message:
    cmd: int
    layout: Layout
    """In a regular message, `N` in a name stands for the channel."""
    default_ms: int
    """The rate of a module's message or the timeout of a command; 0 is off."""
    pin: str | None
    """The kind of pin whose channel a regular message names."""

    @property
    def to_module(self) -> bool:
        return self.cmd >= FIRST_COMMAND

    @property
    def length(self) -> int:
        return max(field.byte + field.size for field in self.layout.fields)


def _words(make: Callable[..., Field], name: str, first: int, count: int = 3) -> list[Field]:
    return [make(name.format(first + n), byte=1 + 2 * n) for n in range(count)]


def _bits(name: str, first: int, count: int, byte: int, width: int = 1) -> list[Field]:
    places = (divmod(n * width, 8) for n in range(count))
    return [Field(name.format(first + n), byte=byte + up, bit=bit, bits=width) for n, (up, bit) in enumerate(places)]


def _packed(cmd: int, name: str, default_ms: int, *fields: list[Field]) -> Message:
    timing = f"{'timeout' if cmd >= FIRST_COMMAND else 'every'} {default_ms} ms" if default_ms else "off by default"
    layout = Layout(name, (field for some in fields for field in some), f"CMD {cmd}, {timing}")
    return Message(cmd, layout, default_ms, None)


def _regular(cmd: int, name: str, pin: str, *fields: Field) -> Message:
    named = (replace(field, name=f"{pin}_N_{field.name}") for field in fields)
    timing = "no timeout" if cmd >= FIRST_COMMAND else "off"
    return Message(cmd, Layout(name, named, f"CMD {cmd}, for the channel N in byte 1; {timing} by default"), 0, pin)


def _inputs(pin: str, first: int) -> list[Field]:
    return _words(_volts, pin + "_{}_voltage", first) + _bits(pin + "_{}_state", first, 3, 7)


def _rheo(first: int) -> list[Field]:
    return _words(_volts, "rheo_in_{}_value", 2 * first, 2) + _bits("digital_in_{}_state", 24 * first, 24, 5)


def _feedback(first: int) -> list[Field]:
    return _words(_current, "multi_out_{}_current", first) + _bits("multi_out_{}_status", first, 3, 7, 2)


_NUMERALS = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X")
_FREQ = {65 + n: f"DIG_ANA_FREQ_OPT{numeral}" for n, numeral in enumerate(_NUMERALS)}
_VOLTAGE, _FREQUENCY = _volts("voltage", byte=2), _hertz("frequency", byte=4)

_TABLE: Iterable[Message] = (
    _packed(
        0,
        "SUPPLY",
        500,
        [_volts("supply_voltage", byte=1), _volts("sensor_voltage", byte=3), _volts("shield_voltage", byte=5)],
    ),
    _regular(16, "D_IN", "digital_in", Field("state", byte=2)),
    _regular(32, "RHEO", "rheo_in", _volts("value", byte=2)),
    _packed(33, "RHEO_OPTI", 20, _rheo(0)),
    _packed(34, "RHEO_OPTII", 20, _rheo(1)),
    _regular(48, "DIG_ANA", "dig_ana_in", _VOLTAGE),  # the manual's row repeats that of CMD 32
    _packed(49, "DIG_ANA_OPTI", 20, _inputs("dig_ana_in", 0)),
    _packed(50, "DIG_ANA_OPTII", 20, _inputs("dig_ana_in", 3)),
    _regular(64, "DIG_ANA_FREQ", "multi_in", _VOLTAGE, _FREQUENCY, Field("state", byte=6)),
    *(_packed(cmd, _FREQ[cmd], 50, _inputs("multi_in", 3 * n)) for n, cmd in enumerate((65, 66, 69))),
    *(
        _packed(cmd, _FREQ[cmd], 50, _words(_hertz, "multi_in_{}_frequency", 3 * n))
        for n, cmd in enumerate((67, 68, 70))
    ),
    _regular(
        71,
        _FREQ[71],
        "multi_in",
        _VOLTAGE,
        _FREQUENCY,
        Field("period", byte=6, bits=15, unit="ms"),
        Field("state", byte=7, bit=7, bits=1),
    ),
    *(_packed(72 + n, _FREQ[72 + n], 0, _words(_period, "multi_in_{}_period", 3 * n)) for n in range(3)),
    _regular(80, "DIG_OUT_STAT", "digital_out", Field("status", byte=2)),
    _regular(81, "PVG_STAT", "pvg_out", _VOLTAGE, Field("status", byte=4)),
    _packed(82, "PVG_STAT_OPTI", 20, _words(_volts, "pvg_out_{}_voltage", 0), _bits("digital_out_{}_status", 0, 6, 7)),
    _regular(96, "MF_OUT", "multi_out", _current("current", byte=2), _word("duty", byte=4), Field("status", byte=6)),
    *(_packed(97 + n, f"MF_OUT_OPT{_NUMERALS[n]}", 20, _feedback(3 * n)) for n in range(4)),
    _regular(128, "DIG_OUT_REQ", "digital_out", Field("command", byte=2)),
    _regular(129, "PVG_REQ", "pvg_out", Field("command", byte=2)),
    _packed(130, "DIGPVG_OPT1", 100, _bits("digital_out_{}_command", 0, 16, 1), _bits("pvg_out_{}_command", 0, 16, 3)),
    _regular(144, "MF_OUT_REQ", "multi_out", _word("command", byte=2)),
    *(
        _packed(145 + n, f"MF_OUT_REQ_OPT{_NUMERALS[n]}", 100, _words(_word, "multi_out_{}_command", 3 * n))
        for n in range(4)
    ),
)
MESSAGES = {message.cmd: message for message in sorted(_TABLE, key=lambda message: message.cmd)}


@dataclass(frozen=True, slots=True, eq=False)
class Stream:
    """What has a rate or timeout of its own: a packed message, or one channel of a regular one."""

    number: int
    message: Message
    channel: int | None

    @property
    def name(self) -> str:
        return self.message.layout.name + ("" if self.channel is None else f" channel {self.channel}")

    @property
    def pins(self) -> list[str]:
        """The pins that it tells of or drives, such as `multi_out_3`."""
        return list(dict.fromkeys(field.name.rpartition("_")[0] for field in layout_of(self).fields))


_SLOTS = [(m, channel) for m in MESSAGES.values() for channel in (range(CHANNELS[m.pin]) if m.pin else [None])]
STREAMS = [Stream(number, *slot) for number, slot in enumerate(_SLOTS)]
"""Fewer than 255, so a stream's number fits a byte."""
_BY_SLOT = {(stream.message.cmd, stream.channel): stream for stream in STREAMS}


def stream_of(cmd: int, channel: int) -> Stream | None:
    """The stream of a CMD; `channel` counts only for a regular message."""
    return _BY_SLOT.get((cmd, None)) or _BY_SLOT.get((cmd, channel))


def pin_words(pin: str) -> str:
    """`multi_out_3` as `multifunction output 3`."""
    kind, _, channel = pin.rpartition("_")
    return f"{PINS[kind]} {channel}"


@cache
def layout_of(stream: Stream, ohms: frozenset[str] = frozenset(), on: bool = False) -> Layout:
    """The layout with its channel filled in. Pins in `ohms` measure resistance; `on` reads any value as 1."""
    fields = [replace(f, name=f.name.replace("_N_", f"_{stream.channel}_")) for f in stream.message.layout.fields]
    fields = [replace(f, unit="Ω") if f.name.removesuffix("_value") in ohms else f for f in fields]
    return Layout(stream.message.layout.name, [replace(f, scale=0, offset=1) for f in fields] if on else fields)
