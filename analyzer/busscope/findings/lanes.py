"""The lanes of a timeline, on the page and on screen: whose they are, their order, and the states that they show."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Literal, NamedTuple

Tone = Literal["error", "warning", "idle", "ok"]
MAIN_VARIABLES = ("status", "state", "nmt", "controller", "mode")
_TONES: dict[Tone, str] = {
    "error": r"overload|fail|fault|error(?!.active|.warning)|bus.off|silent|lost|safe|short|cannot",
    "warning": r"warning|stopped|floating|offline|derate",
    "idle": r"unknown|^(0|off|low)$",
    "ok": r"^(ok|operational|error.active|answering|healthy|normal|running|online|claimed|commanded|1|on|high)$",
}


class Lane(NamedTuple):
    """A device; without `node`, a protocol's network; without `protocol`, a bus; without `channel`, the recording."""

    channel: str | None
    protocol: str | None
    node: int | None

    @classmethod
    def of(cls, channel: str | None, protocol: str | None, node: int | None) -> Lane:
        return cls(channel, None if protocol == "can" and node is None else protocol, node)

    def name(self) -> str:
        """Where no device's own name is known."""
        if self.node is not None:
            return f"Node {self.node}"
        if self.protocol:
            return f"{self.protocol} network"
        return "Recording" if self.channel is None else f"Bus {self.channel}"

    def rank(self, worst: int) -> tuple[int, str, str, int]:
        """Lanes with errors come first, then those with warnings."""
        return -max(worst, 0), self.channel or "", self.protocol or "", -1 if self.node is None else self.node


def owners(devices: Iterable[Lane]) -> Callable[[Lane], Lane]:
    """Whose a finding is. A plugin with no devices of its own, as for a gateway, means the one at that address."""
    listed = list(devices)
    protocols, by_address = {lane.protocol for lane in listed}, {(lane.channel, lane.node): lane for lane in listed}
    return lambda lane: lane if lane.protocol in protocols else by_address.get((lane.channel, lane.node), lane)


@lru_cache(1024)
def tone(variable: str, state: str) -> Tone | None:
    """How good a state is, where its words say so."""
    if state in ("on", "1", "high") and re.search("lamp|warning|alarm|fault|error", variable):
        return "error" if "stop" in variable else "warning"
    return next((name for name, words in _TONES.items() if re.search(words, state.lower())), None)


def importance(variable: str, states: Iterable[str]) -> tuple[int, bool, bool, str]:
    """Least for the variable that best says how a device is doing: a known one, else one that met trouble."""
    seen = set(states)
    known = MAIN_VARIABLES.index(variable) if variable in MAIN_VARIABLES else len(MAIN_VARIABLES)
    calm = all(tone(variable, state) not in ("error", "warning") for state in seen)
    return known, calm, len(seen) == 1 and re.fullmatch("[0-9A-F]{8,}", min(seen)) is not None, variable
