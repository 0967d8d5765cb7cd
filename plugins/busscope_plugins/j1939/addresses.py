"""Who is at which address: claims, contention and restarts (J1939-81)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from busscope.dissect import MS, SECOND, ActiveFaults, Event, Frame
from busscope_plugins.j1939 import charging, findings
from busscope_plugins.j1939.config import Guest
from busscope_plugins.j1939.messages import GLOBAL, LAYOUTS, NAME, NETWORK, NULL, split_id
from busscope_plugins.j1939.names import FUNCTIONS, INDUSTRIES, OF_VEHICLES, TYPICAL
from busscope_plugins.j1939.reporter import Reporter

_REACTION = 1250 * MS
"""How long after a request or a rival's claim a claim still counts as the reaction to it."""
_START_UP = 2 * SECOND
_MAX_NAMES = 1024


@dataclass(slots=True)
class _Holder:
    name: int
    claimed: int
    """When it last claimed the address."""


@dataclass(slots=True)
class _Contest:
    event: Event
    address: int
    loser_claims: int = 0


class Addresses:
    def __init__(self, tracker: Reporter) -> None:
        self._tracker, self._names = tracker, tracker.names
        self._first_heard: dict[int, int] = {}
        self._holders: dict[int, _Holder] = {}
        self._asked: dict[int, int] = {}
        self._contests: dict[int, _Contest] = {}  # by the loser's NAME
        self._homeless: ActiveFaults[int] = ActiveFaults(_MAX_NAMES)

    def heard(self, guest: Guest | None, frame: Frame) -> None:
        """The first frame of an id. A device that speaks two protocols belongs to the one that has its claims."""
        tracker = self._tracker
        _, pgn, _, address = parts = split_id(frame.id)
        if pgn in NETWORK or address not in tracker.guests:
            tracker.guests[address] = guest
        if pgn in TYPICAL.get(address, ()):
            self._names.confirm(tracker.channel, address)
        if charging.message(parts):
            self._names.assign(tracker.channel, address, charging.ROLES[address])
        if guest or pgn in OF_VEHICLES or pgn not in LAYOUTS:
            self.notice(vehicle=not guest and pgn in OF_VEHICLES)
        if address < NULL:
            self._first_heard.setdefault(address, frame.time)
            self._rename(address)

    def notice(self, *, vehicle: bool) -> None:
        if self._names.notice(self._tracker.channel, vehicle=vehicle):
            for address in self._first_heard:
                self._rename(address)

    def is_present(self, address: int) -> bool:
        return address in self._first_heard

    def asked(self, address: int) -> None:
        """`address`, which may be the global one, was asked for its claim."""
        self._asked[address] = self._tracker.now

    def commanded(self, frame: Frame, source: int, data: bytes) -> None:
        if len(data) >= 9:
            name, address = int.from_bytes(data[:8], "little"), data[8]
            self.asked(address)
            tracker, node = self._tracker, self._address_of(name)
            findings.COMMANDED.instant(
                tracker,
                **tracker.about(node, source),
                frame=frame,
                sender=tracker.node_name(source),
                whom=f"{name:016X}",
                address=address,
            )

    def claim(self, frame: Frame, address: int, data: bytes) -> None:
        name = int.from_bytes(data[:8], "little")
        holder = self._holders.get(address)
        if address == NULL:
            self._cannot_claim(frame, name)
            return
        prompted = self._is_prompted(address, name, holder)
        if (contest := self._contests.get(name)) and contest.address != address:
            del self._contests[name]
            contest.event.become(findings.MOVED, moved_to=address)
            contest.event.close()
        if holder and holder.name != name:
            self._contend(frame, address, name, holder)
        else:
            if not prompted:
                findings.RESTART.instant(self._tracker, **self._tracker.about(address), frame=frame, inferred=True)
            self._install(address, name)

    def _is_prompted(self, address: int, name: int, holder: _Holder | None) -> bool:
        """Whether something other than a restart explains a claim."""
        now = self._tracker.now
        if now - self._first_heard.get(address, now) < _START_UP or name in self._contests:
            return True
        prompts = (self._asked.get(address), self._asked.get(GLOBAL), holder.claimed if holder else None)
        return any(time is not None and now - time <= _REACTION for time in prompts)

    def _address_of(self, name: int) -> int | None:
        return next((address for address, holder in self._holders.items() if holder.name == name), None)

    def _install(self, address: int, name: int) -> None:
        tracker = self._tracker
        self._homeless.close(name)
        self._release(name, unless=address)
        self._holders[address] = _Holder(name, tracker.now)
        self._names.learn(tracker.channel, address, name)
        self._rename(address)
        fields = {key: int(value or 0) for key, value in NAME.values(name.to_bytes(8, "little")).items()}
        industry = dict(enumerate(INDUSTRIES)).get(fields["industry_group"])
        protocol = tracker.protocol_of(address)
        tracker.device(address, protocol=protocol).details.update(name=f"{name:016X}", **fields, industry=industry)
        tracker.state(address, "address_claim", f"{name:016X}", protocol=protocol)

    def _release(self, name: int, unless: int | None = None) -> int | None:
        """Free the address that `name` holds, and return it."""
        address = self._address_of(name)
        if address is not None and address != unless:
            del self._holders[address]
            self._tracker.state(address, "address_claim", None, protocol=self._tracker.protocol_of(address))
        return address

    def _rename(self, address: int) -> None:
        if self._tracker.guests.get(address):
            return
        device, channel = self._tracker.device(address), self._tracker.channel
        device.name = self._names.name(address, channel)
        device.details["name_inferred"] = self._names.is_inferred(address, channel)

    def _contend(self, frame: Frame, address: int, name: int, holder: _Holder) -> None:
        tracker = self._tracker
        winner, loser = sorted((name, holder.name))
        self.asked(address)  # the winner must claim again
        contest = self._contests.get(loser)
        if contest is None or contest.address != address:
            if contest or len(self._contests) >= _MAX_NAMES:
                self._contests.pop(loser if contest else next(iter(self._contests))).event.close()
            won, lost = names = [f"{winner:016X}", f"{loser:016X}"]
            cause = next((other.event for other in self._contests.values() if other.address == address), None)
            event = findings.CONTEST.begin(
                tracker, **tracker.about(address), frame=frame, cause=cause, names=names, winner=won, loser=lost
            )
            contest = self._contests[loser] = _Contest(event, address)
            if tracker.now - holder.claimed > _REACTION:
                check = partial(self._check_replaced, contest, loser, holder, holder.claimed, name)
                tracker.at(tracker.now + _REACTION, check)
        if name == winner:
            self._install(address, name)
            return
        contest.loser_claims += 1
        if contest.loser_claims > 2:
            contest.event.become(findings.FOUGHT_OVER, claims=contest.loser_claims)

    def _check_replaced(self, contest: _Contest, loser: int, earlier: _Holder, claimed: int, newcomer: int) -> None:
        """A holder that neither defends nor gives up its address is no longer on the bus."""
        holder = self._holders.get(contest.address)
        defended = holder is None or (holder.name == earlier.name and holder.claimed > claimed)
        if self._contests.get(loser) is contest and not defended and (newcomer == loser or not contest.loser_claims):
            del self._contests[loser]
            first, second = f"{earlier.name:016X}", f"{newcomer:016X}"
            contest.event.become(findings.PASSED_ON, first=first, second=second, inferred=True)
            contest.event.close()
            self._install(contest.address, newcomer)

    def _cannot_claim(self, frame: Frame, name: int) -> None:
        tracker, former = self._tracker, self._release(name)
        if contest := self._contests.pop(name, None):
            contest.event.become(findings.GAVE_UP)
            contest.event.close()
        if name not in self._homeless:
            event = findings.CANNOT_CLAIM.begin(
                tracker,
                **tracker.about(contest.address if contest else former, NULL),
                frame=frame,
                cause=contest.event if contest else None,
                name=f"{name:016X}",
                function=FUNCTIONS.get(name >> 40 & 0xFF, "").lower(),
            )
            self._homeless.add(name, event)
