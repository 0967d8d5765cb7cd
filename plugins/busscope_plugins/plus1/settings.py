"""What a configuration message sets, and each module's configuration as far as the log shows it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from busscope.dissect import MS, Event, duration, hex_id
from busscope_plugins.plus1.config import FIXED_DEFAULT, N0S, N1S, Address, n1_of_shield
from busscope_plugins.plus1.messages import CHANNELS, PINS, pin_words, stream_of
from busscope_plugins.plus1.subcommands import IO_TYPES, MODES, Sub, Subcommand


@dataclass(frozen=True, slots=True)
class Setting:
    """One message's worth of configuration."""

    section: str
    item: str | None
    """With `section`, where it goes in the node's details."""
    what: str
    """For sentences: `default value of multifunction output 3`."""
    value: Any
    """A number, or a dict that is merged with what is known."""
    text: str


def _listed(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name.replace('_', ' ')} {value}" for name, value in values.items()) or "no change"


def _addressing(sub: Subcommand, values: Mapping[str, int]) -> Setting:
    known: dict[str, Any] = dict(values)
    if sub.number == Sub.TX_ID:
        known = {"tx_id": values["tx_id"], "extended": bool(values["frame_format"])}
        text = hex_id(values["tx_id"], known["extended"])
    elif sub.number == Sub.RX_ID:
        text = hex_id(values["rx_id"], values["rx_id"] > 0x7FF)
    elif sub.number == Sub.FREEZE_N1:
        known, text = {"mode": "predefined"}, "predefined, with N1 from the shield voltage"
    else:
        known = {"mode": MODES[known.pop("address_mode")], **known} if "address_mode" in known else known
        known |= {name: known[name] & bits for name, bits in (("n1", N1S[-1]), ("mask", N0S[-1])) if name in known}
        text = _listed(known).replace("n1", "N1")
    return Setting("addressing", None, sub.topic, known, text)


def setting_of(sub: Subcommand, given: Mapping[str, int]) -> Setting:
    """The meaning of a whole message whose values are in range."""
    values = dict(given)
    if sub.pin or sub.number == Sub.TEMPORARY:
        pin = f"{sub.pin or IO_TYPES[values.pop('io_type')]}_{values.pop('channel')}"
        return Setting(
            "io" if sub.pin else "temporary_io", pin, f"{sub.topic} of {pin_words(pin)}", values, _listed(values)
        )
    match sub.number:
        case Sub.TIMING if stream := stream_of(values["cmd"], values["channel"]):
            what = f"{'timeout' if stream.message.to_module else 'rate'} of {stream.name}"
            text = duration(values["interval"] * MS) if values["interval"] else "off"
            return Setting("timing_ms", stream.name, what, values["interval"], text)
        case Sub.DEFAULT:
            pin, value = f"{IO_TYPES[values['output_type']]}_{values['channel']}", values["default_value"]
            return Setting("output_defaults", pin, f"{sub.topic} of {pin_words(pin)}", value, str(value))
        case Sub.FREEZE_N1 | Sub.ADDRESS_MODE | Sub.TX_ID | Sub.RX_ID:
            return _addressing(sub, values)
        case Sub.VERSION:
            text = f"{values['protocol_version']}, unit id {values['unit_id']}"
            return Setting("identity", None, sub.topic, values, text)
        case Sub.CRC:
            scope = "2.01" if (values.get("crc_mode"), values.get("crc_param")) == (1, 1) else "2.00"
            return Setting("crc", scope, sub.topic, values["crc"], f"0x{values['crc']:04X}")
        case Sub.STORAGE:
            segment, text = str(values.pop("segment")), f"0x{values['data']:08X}"
            return Setting("storage", segment, f"storage segment {segment}", values, text)
    if "group" in values:
        group, hertz = values["group"], values["frequency"]
        return Setting("pwm_frequency_hz", str(group), f"{sub.topic} of output group {group}", hertz, f"{hertz} Hz")
    if "net" in values:
        return Setting("kwp2000_net", None, sub.topic, values["net"], str(values["net"]))
    channel = values.pop("channel")
    text = f"{values['bus_off_recovery']} ms after bus-off, {values['driver_recovery']} ms after a driver error"
    return Setting("recovery_ms", str(channel), f"{sub.topic} of CAN channel {channel}", values, text)


def asked_for(answer: Subcommand, channel: int | None) -> str:
    """What a read asks for, in words."""
    if answer.pin:
        return f"{answer.topic} of {PINS[answer.pin]}" + ("s" if channel is None else f" {channel}")
    return f"storage segment {channel & 15}" if answer.number == Sub.STORAGE and channel is not None else answer.topic


@dataclass(slots=True)
class Module:
    node: int
    name: str
    """The start of a sentence."""
    details: dict[str, Any] = field(default_factory=dict)
    """The configuration seen, as the `nodes` table gives it."""
    shield_n1: int | None = None
    writes: int = 0
    writes_at_crc: dict[str | None, int] = field(default_factory=dict)
    storage_writes: Counter[str | None] = field(default_factory=Counter)
    rheostats: frozenset[str] = frozenset()
    conflict: Event | None = None
    """While another device sends on its id."""

    @property
    def called(self) -> str:
        """The name inside a sentence."""
        return self.name[0].lower() + self.name[1:]

    def known(self, section: str, item: str | None = None) -> Any:
        value = self.details.get(section)
        return value if item is None or value is None else value.get(item)

    def differs(self, setting: Setting) -> bool:
        """Whether the setting contradicts what was seen before."""
        old = self.known(setting.section, setting.item)
        if isinstance(old, dict):
            return any(old.get(name, value) != value for name, value in setting.value.items())
        return old not in (None, setting.value)

    def store(self, setting: Setting) -> None:
        place = self.details if setting.item is None else self.details.setdefault(setting.section, {})
        name = setting.item or setting.section
        place[name] = place.get(name, {}) | setting.value if isinstance(setting.value, dict) else setting.value
        pin = setting.item or ""
        if setting.section in ("io", "temporary_io") and pin in {f"rheo_in_{n}" for n in range(CHANNELS["rheo_in"])}:
            resistance = setting.value.get("config") or setting.value.get("value_0")
            self.rheostats = self.rheostats | {pin} if resistance else self.rheostats - {pin}

    def destination(self, change: Mapping[str, Any] | None = None) -> int | None:
        """The node that its addressing settings, with `change`, lead to; None if the log does not tell."""
        known = {**self.details.get("addressing", {}), **(change or {})}
        mode = known.get("mode", "predefined" if self.node in N1S else "fixed")
        if mode == "fixed":
            tx = known.get("tx_id", FIXED_DEFAULT.tx if self.node in N1S else self.node)
            return Address(tx, None, known.get("extended", False)).node
        if mode == "variable":
            return self.shield_n1
        n1: int | None = known.get("n1", self.node if self.node in N1S else None)
        return n1

    def see_shield(self, millivolts: int) -> None:
        self.shield_n1 = self.details["shield_n1"] = n1_of_shield(millivolts)
