"""What to call each device: by its product information, else by the maker and function in its NAME."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from busscope.dissect import Reading, Tracker
from busscope_plugins.nmea2000.messages import NULL

_MAX_NAMES = 1024


class Names:
    """Findings of other plugins name no channel, so they get what all channels agree on."""

    def __init__(self, given: Sequence[Mapping[int, str]]) -> None:
        self._given = given
        self._calls: dict[tuple[int, str | None], str] = {}
        self._names: dict[int, dict[str, str | None]] = {}

    def learn(self, channel: str, address: int, name: str | None) -> None:
        self._names.setdefault(address, {})[channel] = name
        self._calls.clear()

    def name(self, address: int, channel: str | None = None) -> str | None:
        given = [names[address] for names in self._given if address in names]
        learned = {name for where, name in self._names.get(address, {}).items() if channel in (None, where)}
        return given[0] if given else learned.pop() if len(learned) == 1 else None

    def call(self, address: int, channel: str | None = None) -> str:
        """For a sentence."""
        if (address, channel) not in self._calls:
            name = self.name(address, channel)
            self._calls[address, channel] = f"{name} (address {address})" if name else f"Address {address}"
        return self._calls[address, channel]


class Devices:
    """One channel's devices. What is known of a NAME moves with it to another address."""

    def __init__(self, tracker: Tracker, names: Names) -> None:
        self._tracker, self._names = tracker, names
        self._holders: dict[int, bytes] = {}
        self._details: dict[bytes | int, dict[str, str]] = {}
        self._left: set[int] = set()

    def has_left(self, address: int) -> bool:
        """Whether the device that had the address has since claimed another."""
        return address in self._left

    def holder(self, address: int) -> bytes | int:
        """The NAME at an address if that is known, else the address."""
        return self._holders.get(address, address)

    def claimed(self, address: int, name: bytes, readings: list[Reading]) -> None:
        for former in [at for at, holder in self._holders.items() if holder == name and at != address]:
            del self._holders[former]
            self._left.add(former)
        if address >= NULL or self._holders.get(address) == name:
            return
        self._left.discard(address)
        labels = {reading.field.name: reading.label for reading in readings if reading.value is not None}
        known = {"manufacturer": labels.get("manufacturer_code"), "device_class": labels.get("device_class")}
        known["device_function"] = labels.get("device_function")
        earlier = self._details.pop(address, {})
        for key in self._details.get(self.holder(address), ()):
            self._tracker.device(address).details.pop(key, None)
        self._holders[address] = name
        self.describe(address, earlier | {key: label for key, label in known.items() if label})

    def describe(self, address: int, facts: dict[str, str]) -> None:
        if len(self._details) >= _MAX_NAMES and self.holder(address) not in self._details:
            del self._details[next(iter(self._details))]
        details = self._details.setdefault(self.holder(address), {})
        details |= facts
        maker = details.get("manufacturer", "")
        kind = details.get("model_id") or details.get("device_function") or details.get("device_class") or "device"
        named = maker and kind.lower().startswith(maker.lower().split()[0])
        name = " ".join((kind if named else f"{maker} {kind}").split())
        self._names.learn(self._tracker.channel, address, None if name == "device" else name)
        device = self._tracker.device(address)
        device.name = self._names.name(address, self._tracker.channel)
        device.details |= details
