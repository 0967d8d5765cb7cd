"""The configuration messages: byte 0 is 0xFF and byte 1 the SUBCMD (manual, "Messages Based on the Sub-Command")."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import partial

from busscope.dissect import Field, Layout, hex_id
from busscope_plugins.plus1.messages import MESSAGES, PINS, stream_of


class Sub(IntEnum):
    """The SUBCMDs that have rules of their own."""

    ACK = 0
    ASK_VERSION = 1
    VERSION = 2
    ANALOGUE = 4
    FREEZE_N1 = 11
    TIMING = 12
    DEFAULT = 13
    ADDRESS_MODE = 14
    TX_ID = 15
    RX_ID = 16
    CRC = 18
    TEMPORARY = 19
    STORAGE = 22
    READ = 255


ADDRESSING = (Sub.FREEZE_N1, Sub.ADDRESS_MODE, Sub.TX_ID, Sub.RX_ID)
STORED = (3, 4, 5, 7, 9, 11, 13, 14, 15, 16, 17, 21)
"""The SUBCMDs whose values the manual lists under "Parameters Stored in Non-Volatile Memory"."""
ERRORS = {0: "no error", 1: "wrong index", 2: "function not supported"}
MODES = {0: "variable", 1: "predefined", 2: "fixed"}
BAUD_RATES = (100_000, 125_000, 250_000, 500_000, 1_000_000)
IO_TYPES = ("digital_out", "pvg_out", "multi_out", "rheo_in", "dig_ana_in", "multi_in", "digital_in")
READ_ANSWERS = (3, 4, 5, 6, 7, 8, 9, 10, 12, 13, 14, 15, 16, 17, 18, 20, 21, 22)
"""The SUBCMD that answers each configuration type of SUBCMD 255."""
_ONLY_FROM_MODULE = (Sub.ACK, Sub.VERSION, Sub.CRC)
_ONLY_TO_MODULE = (Sub.ASK_VERSION, Sub.FREEZE_N1, Sub.TEMPORARY, Sub.READ)


@dataclass(frozen=True, slots=True, eq=False)
class Subcommand:
    number: int
    topic: str
    """What it is about, for sentences."""
    layout: Layout
    length: int
    """The least length; some fields are optional."""
    pin: str | None

    def travels(self, to_module: bool) -> bool:
        return self.number not in (_ONLY_FROM_MODULE if to_module else _ONLY_TO_MODULE)

    def values(self, data: bytes) -> dict[str, int]:
        """The fields by name, without those marked as ignored."""
        return {name: int(value) for name, value in self.layout.values(data).items() if value is not None}


def _sub(number: int, name: str, topic: str, *fields: Field, pin: str | None = None, length: int = 0) -> Subcommand:
    length = length or max((field.byte + field.size for field in fields), default=2)
    return Subcommand(number, topic, Layout(name, fields, f"SUBCMD {number}: {topic}"), length, pin)


_word = partial(Field, bits=16)
_CHANNEL, _CONFIG = Field("channel", byte=2), Field("config", byte=3)
_SECOND_CHANNEL = Field("channel", byte=3)
_BIAS = (_CHANNEL, Field("bias", byte=3), Field("voltage_range", byte=4))
_SWITCH = (_CHANNEL, _word("switch_low", byte=3), _word("switch_high", byte=5))
_IGNORED = range(0xFF, 0x100)
_IO_LABELS = {n: PINS[pin] for n, pin in enumerate(IO_TYPES)}

_TABLE = [
    _sub(
        0,
        "ACK",
        "acknowledgement",
        Field("error", byte=2, labels=ERRORS),
        Field("subcmd", byte=3),
        Field("n0", byte=4),
    ),
    _sub(1, "REQ_PROT", "protocol version"),
    _sub(2, "PROT_VER", "protocol version", _word("protocol_version", byte=2), Field("unit_id", byte=4, bits=32)),
    _sub(3, "CMD_CONF_DIGIN", "set-up", _CHANNEL, _CONFIG, pin="digital_in"),
    _sub(4, "CMD_CONF_ANIN", "set-up", _CHANNEL, _CONFIG, pin="rheo_in"),
    _sub(5, "CMD_CONF_DIGANIN", "set-up", *_BIAS, pin="dig_ana_in"),
    _sub(6, "CMD_CONF_DIGANIN_SWITCH", "switch points", *_SWITCH, pin="dig_ana_in"),
    _sub(7, "CMD_CONF_DIGANFREQIN", "set-up", *_BIAS, pin="multi_in"),
    _sub(8, "CMD_CONF_DIGANFREQIN_SWITCH", "switch points", *_SWITCH, pin="multi_in"),
    _sub(
        9,
        "CMD_CONF_MF_OUT",
        "set-up",
        _CHANNEL,
        _CONFIG,
        _word("dither_frequency", byte=4),
        _word("dither_amplitude", byte=6),
        pin="multi_out",
    ),
    _sub(10, "CMD_CONF_MF_OUT_FREQ", "PWM frequency", Field("group", byte=2), _word("frequency", byte=3, unit="Hz")),
    _sub(11, "CMD_FREEZE_N1", "addressing"),
    _sub(
        12,
        "CMD_TIME",
        "timing",
        Field("cmd", byte=2, labels={cmd: message.layout.name for cmd, message in MESSAGES.items()}),
        _SECOND_CHANNEL,
        _word("interval", byte=4, unit="ms"),
    ),
    _sub(
        13,
        "CMD_OUT_DEFAULT",
        "default value",
        Field("output_type", byte=2, labels={n: _IO_LABELS[n] for n in range(3)}),
        _SECOND_CHANNEL,
        _word("default_value", byte=4),
    ),
    _sub(
        14,
        "CMD_ADDR_MODE",
        "addressing",
        Field("address_mode", byte=2, labels=MODES, unavailable=_IGNORED),
        Field("n1", byte=3, unavailable=_IGNORED),
        Field("mask", byte=4, unavailable=_IGNORED),
        Field("baud_rate", byte=5, bits=24, unit="bit/s", unavailable=range(0xFFFFFF, 0x1000000)),
    ),
    _sub(
        15,
        "CMD_FIX_TX_ID",
        "fixed Tx id",
        Field("tx_id", byte=2, bits=32),
        Field("frame_format", byte=6, labels={0: "11-bit", 1: "29-bit"}),
    ),
    _sub(16, "CMD_FIX_RX_ID", "fixed Rx id", Field("rx_id", byte=2, bits=32)),
    _sub(17, "CMD_NET_NMB", "KWP2000 net", Field("net", byte=2)),
    _sub(
        18,
        "CMD_GET_CRC",
        "configuration CRC",
        _word("crc", byte=2),
        Field("crc_mode", byte=4),
        Field("crc_param", byte=5),
        length=4,
    ),
    _sub(
        19,
        "CMD_CONF_TEMP",
        "temporary set-up",
        Field("io_type", byte=2, labels=_IO_LABELS),
        _SECOND_CHANNEL,
        Field("value_0", byte=4),
        Field("value_1", byte=5),
    ),
    _sub(20, "CMD_CONF_CURCHGLIM", "current change limit", _CHANNEL, _word("change_limit", byte=3), pin="multi_out"),
    _sub(
        21,
        "CMD_CONF_RCVR_TIME",
        "recovery times",
        _CHANNEL,
        _word("bus_off_recovery", byte=3, unit="ms"),
        _word("driver_recovery", byte=5, unit="ms"),
    ),
    _sub(
        22,
        "CMD_DATA_STORAGE",
        "storage",
        Field("segment", byte=2, bits=4),
        Field("checksum", byte=3),
        Field("data", byte=4, bits=32),
    ),
]
_READ_LABELS = {n: _TABLE[answer].layout.name for n, answer in enumerate(READ_ANSWERS)}
_CRC_TYPE = READ_ANSWERS.index(Sub.CRC)
_TABLE.append(
    _sub(
        255,
        "CMD_REQ_CONF",
        "configuration request",
        Field("config_type", byte=2, labels=_READ_LABELS),
        Field("channel", byte=3, when=("config_type", set(range(256)) - {_CRC_TYPE})),
        Field("crc_mode", byte=3, when=("config_type", {_CRC_TYPE})),
        Field("crc_param", byte=4, when=("config_type", {_CRC_TYPE})),
        length=3,
    )
)
SUBCOMMANDS = {sub.number: sub for sub in _TABLE}

_RANGES: Mapping[str, range | tuple[int, ...]] = {
    "error": range(len(ERRORS)),
    "output_type": range(3),
    "address_mode": range(len(MODES)),
    "baud_rate": BAUD_RATES,
    "tx_id": range(1 << 29),
    "rx_id": range(1 << 29),
    "frame_format": range(2),
    "io_type": range(len(IO_TYPES)),
    "config_type": range(len(READ_ANSWERS)),
}


def out_of_range(sub: Subcommand, values: Mapping[str, int]) -> str | None:
    """The first value that the manual does not allow, in words."""
    for name, value in values.items():
        if name in _RANGES and value not in _RANGES[name]:
            return f"{name.replace('_', ' ')} {hex_id(value, True) if name.endswith('_id') else value}"
    if sub.number == Sub.TIMING and not stream_of(values["cmd"], values["channel"]):
        return f"CMD {values['cmd']}" + (f" channel {values['channel']}" if values["cmd"] in MESSAGES else "")
    if sub.number == Sub.TX_ID and not values["frame_format"] and values["tx_id"] > 0x7FF:
        return f"the 11-bit id {hex_id(values['tx_id'], True)}"
    return None
