"""A watchdog for every cyclic message.

Timing is on the wire only when it is set or read back. Until then the manual's default is assumed for as long as the
traffic agrees with it; otherwise the period is learned.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto

from busscope.dissect import (
    MS,
    SECOND,
    Array,
    Event,
    Frames,
    Learning,
    Subject,
    Tracker,
    Unheard,
    Watchdog,
    Watchdogs,
    duration,
)
from busscope_plugins.plus1 import findings
from busscope_plugins.plus1.messages import HAS_OUTPUTS, STREAMS, Stream
from busscope_plugins.plus1.safe_state import SafeStates, outputs_of
from busscope_plugins.plus1.settings import Module
from busscope_plugins.plus1.silence import Silences

FIRST_FRAMES = 6
"""How many of a stream's frames are compared with the manual's timing."""
_LEARNING = Learning()
_REPORT_LEARNING = Learning(intervals=4, span=200 * MS, attempts=8)
"""A module sends from a timer, so a short run gives the period."""
_BRISK = 0.9
"""Commands that come more slowly than this share of the default timeout must have been given a longer one."""
_LIKE_GAPS = 3
_STARTING = 5 * SECOND
"""A controller may take this much longer to start than its modules."""
_OFF = SECOND
"""A module that fell silent this long before its commands stopped is taken to be off."""


class Basis(Enum):
    LEARNED = auto()
    DEFAULT = auto()
    SET = auto()


@dataclass(slots=True)
class _Cycle:
    basis: Basis = Basis.LEARNED
    first: int | None = None
    previous: int = 0
    paced: bool = False
    """A command's period has been compared with the default timeout."""
    run: list[tuple[int, list[Event]]] = field(default_factory=list)
    """Gaps with a single frame between each and the next: the length and findings of each."""
    run_began: int = 0
    run_ended: int | None = None


def key_of(node: int, stream: Stream) -> int:
    return node << 8 | stream.number


def _split(key: int) -> tuple[int, Stream]:
    return key >> 8, STREAMS[key & 0xFF]


class Timing:
    """`has_left` tells whether a module is silent because it has left its address."""

    def __init__(
        self,
        tracker: Tracker,
        module: Callable[[int], Module],
        has_left: Callable[[int], bool],
        unheard: Unheard,
        note: Callable[[str], None],
    ) -> None:
        self._tracker, self._module, self._has_left, self._note = tracker, module, has_left, note
        self._cycles: dict[int, _Cycle] = {}
        self._unheard, self.safe_states, self.silences = unheard, SafeStates(tracker), Silences(tracker)
        self._failsafe = self.safe_states.failsafe
        self._uncommanded: dict[int, int | None] = {}
        """Per module with outputs, since when it has been heard with no command; None once it got one."""
        self._first_waits: dict[int, tuple[int, int]] = {}
        self._stopped: Event | None = None
        self._reports, self._commands = (
            Watchdogs(
                tracker,
                kind,
                self._subject,
                learning=learning,
                on_late=self._late,
                on_back=self._back,
                on_learned=self._learned,
            )
            for kind, learning in (("cycle_gap", _REPORT_LEARNING), ("heartbeat_lost", _LEARNING))
        )
        self._pace = Watchdogs(tracker, None, learning=_LEARNING, on_learned=self._paced)

    def feed(self, frames: Frames, keys: Array, to_module: Array) -> None:
        self._reports.feed(frames[~to_module], keys[~to_module])
        commands, keys = frames[to_module], keys[to_module]
        self._commands.feed(commands, keys)
        self._pace.feed(commands, keys)

    def last_heard(self, node: int) -> int | None:
        """When the module last sent a cyclic message."""
        times = (self._reports.last_seen(key) for key in self._cycles if key >> 8 == node)
        return max((time for time in times if time is not None), default=None)

    def early_frame(self, key: int) -> None:
        """One of the stream's first frames has come."""
        node, stream = _split(key)
        cycle, now, default = self._cycle(key), self._tracker.now, stream.message.default_ms * MS
        if cycle.first is None:
            cycle.first = now
            self._first_frame(node, stream)
            if stream.message.to_module and default and cycle.basis is Basis.LEARNED:
                self._watch(key, default, Basis.DEFAULT)
            if stream.message.to_module:
                self._tracker.state(node, outputs_of(stream)[0], "commanded", inferred=True)
        elif key in self._first_waits:
            self._began_late(key, now - cycle.previous)
        elif cycle.basis is Basis.LEARNED and not stream.message.to_module:
            as_default = abs(now - cycle.previous - default) < default / 5
            if as_default:
                self._watch(key, default, Basis.DEFAULT)
        cycle.previous = now

    def _first_frame(self, node: int, stream: Stream) -> None:
        now, module = self._tracker.now, self._module(node)
        if stream.message.cmd in HAS_OUTPUTS:
            self._uncommanded.setdefault(node, now)
        elif stream.message.to_module:
            since, self._uncommanded[node] = self._uncommanded.get(node), None
            timeout = self._commands[key_of(node, stream)].timeout or stream.message.default_ms * MS
            set_up = module.writes or "identity" in module.details  # as a controller does when it starts
            if since is not None and timeout and now - since > timeout and not set_up:
                self._first_waits[key_of(node, stream)] = since, now

    def _began_late(self, key: int, period: int) -> None:
        """The log may have begun during a gap, which shows once the commands' pace does."""
        since, first = self._first_waits.pop(key)
        if first - since > _LEARNING.patience(period):
            module = self._module(_split(key)[0])
            late = findings.COMMANDS_BEGAN_LATE.begin(
                self._tracker,
                node=module.node,
                time=since,
                severity="info" if first - since <= _STARTING else None,
                module=module.name,
                lasted_ms=(first - since) / MS,
                inferred=True,
            )
            late.close(time=first)
            if late.severity == "info":
                self._note(
                    f"PLUS+1 {module.called} got no command for its first {duration(first - since)}: "
                    "whether the controller was starting or had stalled cannot be told from this log"
                )

    def finish(self) -> None:
        self.safe_states.finish()
        for node, since in self._uncommanded.items():
            if since is not None and (heard := self.last_heard(node) or since) - since > 100 * MS:
                self._note(
                    f"PLUS+1 {self._module(node).called} has outputs and got no command in {duration(heard - since)}: "
                    "unless the log lacks the controller's frames, they are at their defaults; check the controller"
                )

    def configure(self, node: int, stream: Stream, milliseconds: int, *, written: bool) -> None:
        """The module acknowledged or reported this rate or timeout."""
        key = key_of(node, stream)
        dog, time = self._dogs(key)[key], milliseconds * MS
        if self._cycle(key).basis is Basis.SET and time == ((dog.period or dog.timeout) or 0):
            return  # saying it again must not restart the wait
        if self._cycle(key).basis is Basis.DEFAULT and stream.message.to_module and not written:
            self._take_back(dog, time or None)
        self._failsafe.settle(key)
        self.safe_states.outlasted.discard(key)
        self._watch(key, time, Basis.SET)
        if written and time and not stream.message.to_module:
            self._reports.expect(key)

    def forget(self, node: int) -> None:
        """The module has left this address, which explains its silence here."""
        for dog in self._reports:
            if dog.key >> 8 == node and dog.late and dog.event:
                dog.event.withdraw()
        for key in [key for key in self._cycles if key >> 8 == node]:
            self._relearn(key)
            self._failsafe.settle(key)
            if _split(key)[1].message.to_module:
                self._tracker.state(node, outputs_of(_split(key)[1])[0], None)

    def learned_ms(self, node: int) -> dict[str, float]:
        dogs = (dog for family in (self._reports, self._commands) for dog in family if dog.key >> 8 == node)
        return {_split(dog.key)[1].name: round(dog.period / MS, 1) for dog in dogs if dog.learned and dog.period}

    def _cycle(self, key: int) -> _Cycle:
        return self._cycles.setdefault(key, _Cycle())

    def _dogs(self, key: int) -> Watchdogs:
        return self._commands if _split(key)[1].message.to_module else self._reports

    def _watch(self, key: int, time: int, basis: Basis) -> None:
        cycle = self._cycle(key)
        cycle.basis, cycle.run_ended = basis, None
        if not time or self._dogs(key) is self._commands:
            self._dogs(key).set(key, time or None)
        else:
            self._reports.set(key, round(_LEARNING.patience(time)), period=time)

    def _relearn(self, key: int) -> None:
        self._cycle(key).basis = Basis.LEARNED
        self._dogs(key).relearn(key)

    def _subject(self, key: int) -> Subject | None:
        node, stream = _split(key)
        if self._has_left(node):
            return None
        if stream.message.to_module:
            return Subject(f"Command {stream.name} to {self._module(node).called}", node, from_node=False)
        return Subject(f"{stream.name} from {self._module(node).called}", node)

    def _learned(self, dog: Watchdog) -> None:
        node, stream = _split(dog.key)
        default = stream.message.default_ms * MS
        if not stream.message.to_module or not default or not dog.period:
            return
        if dog.period < _BRISK * default:
            self._watch(dog.key, default, Basis.DEFAULT)
        else:
            self._note(
                f"PLUS+1 {self._module(node).called} gets {stream.name} every {duration(dog.period)}, too slowly for "
                f"the default timeout of {duration(default)}; a longer one is assumed to have been set before the log"
            )

    def _paced(self, pace: Watchdog) -> None:
        """Commands sent about as often as the default timeout are late by jitter alone, and never in a row."""
        cycle, default = self._cycle(pace.key), _split(pace.key)[1].message.default_ms * MS
        assumed = cycle.basis is Basis.DEFAULT and pace.key not in self.safe_states.proven
        if assumed and not cycle.paced and (pace.period or 0) >= _BRISK * default:
            self._take_back(self._commands[pace.key], pace.timeout)
            self._relearn(pace.key)
        cycle.paced = True

    def _take_back(self, dog: Watchdog, outlasted: int | None) -> None:
        """The default timeout was not the module's; `outlasted` is its real one, or None if it has none."""
        self._failsafe.take_back(dog.key, outlasted)
        if dog.late and dog.event and dog.event.withdrawn:
            self._commands.pause(dog.key)
            self._commands.expect(dog.key)

    def _silent_since(self, node: int) -> int | None:
        """When the module last sent, if its messages are overdue and none has come since."""
        late = [dog.since + (dog.period or 0) for dog in self._reports if dog.key >> 8 == node and dog.late]
        heard = self.last_heard(node) if late else None
        return heard if heard is not None and heard <= max(late) else None

    def _late(self, dog: Watchdog) -> None:
        cycle, (node, stream) = self._cycle(dog.key), _split(dog.key)
        if cycle.run_ended != dog.since:
            cycle.run, cycle.run_began = [], dog.since
        if dog.event is None:
            return
        if dog.key not in self.safe_states.proven and self._runs_slower(cycle, stream):
            self._accept_slower(dog, dog.event, cycle)
            return
        module, silent = self._module(node), self._silent_since(node)
        if not stream.message.to_module:
            if silent is not None:
                self.silences.began(module, silent, dog.event)
            return
        self._group(dog.event)
        absent = self._unheard.get(node)
        if not (absent and absent.severity == "error") and (silent is None or dog.since - silent <= _OFF):
            known, assumed = cycle.basis is not Basis.LEARNED, cycle.basis is Basis.DEFAULT
            self.safe_states.late(dog, module, stream, known=known, assumed=assumed, silent=silent is not None)

    @staticmethod
    def _runs_slower(cycle: _Cycle, stream: Stream) -> bool:
        """Whether the gaps in a row are the stream's real period, so that the timing in use is wrong."""
        if cycle.basis is Basis.LEARNED or not cycle.run:
            return False
        if stream.message.to_module:  # a module cannot be told a new timeout unseen, so only a doubtful one may go
            kept_for = cycle.run_began - (cycle.first or 0)
            if cycle.basis is Basis.SET or kept_for >= SECOND:
                return False
            if not kept_for:
                return True
        lengths = [length for length, _ in cycle.run]
        return len(lengths) >= _LIKE_GAPS and max(lengths) <= 1.15 * min(lengths)

    def _accept_slower(self, dog: Watchdog, latest: Event, cycle: _Cycle) -> None:
        node, stream = _split(dog.key)
        for event in (latest, *(event for _, events in cycle.run for event in events)):
            event.withdraw()
        if cycle.basis is Basis.SET:
            findings.RATE_NOT_KEPT.instant(
                self._tracker,
                node=node,
                frame=latest.frame,
                module=self._module(node).name,
                message=stream.name,
                interval_ms=cycle.run[-1][0] / MS,
                period_ms=(dog.period or 0) / MS,
            )
        self._relearn(dog.key)

    def _group(self, lost: Event) -> None:
        """Commands that stop together have one reason; the first stands for it."""
        first = self._stopped
        together = first and first.end is None and abs((lost.since or 0) - (first.since or 0)) <= 100 * MS
        if not together:
            self._stopped = lost
        elif not lost.cause:
            lost.update(cause=first)

    def _back(self, dog: Watchdog) -> None:
        cycle, now = self._cycle(dog.key), self._tracker.now
        arrived = self._dogs(dog.key).last_seen(dog.key) == now
        events = list(filter(None, (dog.event, self.safe_states.back(dog, "commanded" if arrived else None))))
        node, stream = _split(dog.key)
        if arrived and not stream.message.to_module:
            self.silences.ended(self._module(node))
        cycle.run = [*cycle.run[1 - _LIKE_GAPS :], (now - dog.since, events)]
        cycle.run_ended = now if arrived else None
