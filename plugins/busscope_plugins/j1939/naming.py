"""What to call each address, and how sure that is."""

from __future__ import annotations

from busscope_plugins.j1939.config import Config
from busscope_plugins.j1939.messages import GLOBAL, NULL
from busscope_plugins.j1939.names import ADDRESSES, FUNCTIONS, INDUSTRIES


class Names:
    """Findings of other plugins name no channel, so they get what all channels agree on."""

    def __init__(self, config: Config) -> None:
        self._given = config.names
        self._claimed: dict[int, dict[str, str | None]] = {}
        self._typical: dict[int, set[str]] = {}
        self._vehicles: set[str] = set()
        self._unusual: set[str] = set()
        self._calls: dict[tuple[int, str | None], str] = {}

    def learn(self, channel: str, address: int, name: int) -> None:
        """Take the role from a NAME."""
        function, industry = name >> 40 & 0xFF, name >> 60 & 7
        roles = self._claimed.setdefault(address, {})
        if function in FUNCTIONS and (function or (address < 2 and name >> 21)):  # a blank NAME says 0, the engine
            instance = name >> 35 & 0x1F
            roles[channel] = FUNCTIONS[function] + (f" #{instance + 1}" if instance else "")
        elif industry == INDUSTRIES.index("marine"):  # boats have no preferred addresses
            roles[channel] = None
        else:
            roles.pop(channel, None)
        self._calls.clear()

    def assign(self, channel: str, address: int, role: str) -> None:
        """The device's messages show what it is."""
        self._claimed.setdefault(address, {})[channel] = role
        self._calls.clear()

    def notice(self, channel: str, *, vehicle: bool) -> bool:
        """The channel has a vehicle's group, or one that is no standard's. Tells whether that changes the names."""
        before = self._has_preferred(channel)
        (self._vehicles if vehicle else self._unusual).add(channel)
        self._calls.clear()
        return before != self._has_preferred(channel)

    def _has_preferred(self, channel: str | None) -> bool:
        """Batteries, chargers and boats borrow J1939's frames, but not its list of addresses."""
        unusual = self._unusual - self._vehicles
        return not unusual if channel is None else channel not in unusual

    def confirm(self, channel: str, address: int) -> None:
        """The device sent a group that is typical of its preferred address."""
        self._typical.setdefault(address, set()).add(channel)
        self._calls.clear()

    def is_inferred(self, address: int, channel: str) -> bool:
        """Whether the name rests on the preferred address, not on a NAME or the project file."""
        known = address in self._given or channel in self._claimed.get(address, {})
        return address in ADDRESSES and not known and self.name(address, channel) != f"Address {address}"

    def name(self, address: int, channel: str) -> str:
        """For the `nodes` table."""
        return self._role(address, channel) or self.call(address, channel)

    def call(self, address: int, channel: str | None = None) -> str:
        """For a sentence."""
        if (address, channel) not in self._calls:
            self._calls[address, channel] = self._wording(address, channel)
        return self._calls[address, channel]

    def _wording(self, address: int, channel: str | None) -> str:
        if address >= NULL:
            return "all devices" if address == GLOBAL else "A device without an address"
        if role := self._role(address, channel):
            return f"{role} (address {address})"
        if address in ADDRESSES and not self._claims(address, channel) and self._has_preferred(channel):
            return f"Address {address} (usually {ADDRESSES[address].lower()})"
        return f"Address {address}"

    def _claims(self, address: int, channel: str | None) -> set[str | None]:
        return {role for where, role in self._claimed.get(address, {}).items() if channel in (None, where)}

    def _role(self, address: int, channel: str | None) -> str | None:
        roles = self._claims(address, channel)
        if not roles and any(channel in (None, where) for where in self._typical.get(address, ())):
            roles = {ADDRESSES[address]}
        return self._given.get(address) or (roles.pop() if len(roles) == 1 else None)
