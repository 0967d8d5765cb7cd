"""The host heartbeat, and when each module gives up on it (manual 3.4)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from busscope.dissect import MS, Event, Frame, Frames, Learning, Subject, Timer, Tracker, Watchdog, Watchdogs, duration
from busscope_plugins.ccon import findings
from busscope_plugins.ccon.messages import DEFAULT_TIMEOUT, HOST
from busscope_plugins.ccon.module import Module, Modules
from busscope_plugins.ccon.reports import Reports
from busscope_plugins.ccon.safe_state import Locks

_BRISK = 80 * MS
"""Two first intervals within this show the default timeout to be enough. Short of that it is on trial."""
_TOO_SLOW = 95 * MS
"""A host that beats this slowly must have lengthened the timeouts."""
_HABIT = 5
"""So many late beats in a row are the host's pace."""
_TRIAL_GAPS = 64
_TAKEN = 20 * MS
"""A report this long after a write shows whether the outputs took it."""


class Heartbeat:
    """One watchdog waits for the shortest of the modules' timeouts; timers then lock each module at its own."""

    def __init__(self, tracker: Tracker, modules: Modules, reports: Reports, locks: Locks) -> None:
        self._tracker, self._modules, self._reports, self._locks = tracker, modules, reports, locks
        subject = Subject("Host heartbeat", HOST)
        self._dogs = Watchdogs(
            tracker, "heartbeat_lost", lambda _: subject, severity="error", on_late=self._late, on_back=self._back
        )
        learning = Learning(intervals=3, attempts=8, factor=2.5)
        self._pace = Watchdogs(tracker, None, learning=learning, on_learned=self._learned)
        self._host = self._dogs[0]
        self._scanned = 0
        self._first_beats: list[int] = []
        self._awaited = False
        self._default_holds = self._slowed = False
        self._learned_timeout: int | None = None
        self._learned_period: int | None = None
        self._on_trial: list[Event] | None = []
        """The gaps found while the default timeout rests on one interval; None once the host's pace is known."""
        self._late_beats: list[int] = []
        self._counting_from: dict[int, int] = {}
        self._timers: dict[int, Timer] = {}
        self._absent: Event | None = None

    def scan(self, beats: Frames) -> None:
        self._dogs.feed(beats)
        self._pace.feed(beats)
        if first := min(3 - self._scanned, len(beats)):
            self._scanned += first
            self._tracker.each(beats[np.arange(first)], self._first_beat)

    @property
    def heard(self) -> bool:
        return bool(self._first_beats)

    def _first_beat(self, frame: Frame) -> None:
        beats = self._first_beats
        beats.append(frame.time)
        if self._absent and self._absent.end is None:
            self._absent.become(findings.HEARTBEAT_BEGAN_LATE, lasted_ms=(frame.time - self._tracker.started) / MS)
            self._absent.close()
            self._release_all()
        intervals = np.diff(beats).tolist()
        self._default_holds = min(intervals, default=_TOO_SLOW) < _TOO_SLOW
        if len(intervals) == 2 and max(intervals) <= _BRISK:
            self._on_trial = None
        if len(intervals) == 2 and not (self._absent or self._awaited):
            self._began_late(beats[0])
        self._retune()

    def _began_late(self, first_beat: int) -> None:
        """The log may have begun during a gap, which shows once the host's pace does."""
        waiting = {
            module: module.heard_at
            for module in self._modules
            if module.heard_at is not None and not module.paired and module.has_outputs is not False
            if (timeout := self._timeout(module)) and first_beat - module.heard_at > timeout
        }
        if waiting:
            since = min(waiting.values())
            starting = all(module.has_booted for module in waiting)
            findings.HEARTBEAT_BEGAN_LATE.begin(
                self._tracker,
                node=HOST,
                time=since,
                severity="info" if starting else None,
                lasted_ms=(first_beat - since) / MS,
                inferred=True,
            ).close(time=first_beat)

    def never_sent(self, module: Module, value: int) -> None:
        """With no heartbeat in the log, the module reports other outputs than were written: it is locked."""
        write, now = module.write, self._tracker.now
        if write is None or now - write.time < _TAKEN or not self._exposed(module):
            return
        if self._absent is None or self._absent.end is not None:
            self._absent = findings.NO_HEARTBEAT.begin(self._tracker, node=HOST, frame=write, module=module.node)
        self._locks.witness(module, self._tracker.started, self._absent, value)
        self._locks.write(module, write, module.spell(module.written or 0))

    def not_logged(self, module: Module) -> None:
        """A locked module takes a write, so it gets a heartbeat that the log lacks."""
        self._locks.take_back(module)
        if self._absent and not self._locks.held:
            self._absent.withdraw()

    def finish(self, note: Callable[[str], None]) -> None:
        heard = [m for m in self._modules if m.heard and not m.paired and m.has_outputs is not False]
        lasted = self._tracker.now - min((module.heard_at or 0 for module in heard), default=self._tracker.now)
        if lasted > DEFAULT_TIMEOUT and not (self._first_beats or self._locks.held):
            nodes = ", ".join(str(module.node) for module in heard)
            note(
                f"No CCON host heartbeat in {duration(lasted)} on {self._tracker.channel}: unless it was filtered out "
                f"or they are paired, the outputs of node{'s' if len(heard) > 1 else ''} {nodes} are locked at their "
                "safe value; check the host"
            )

    def _end_trial(self) -> None:
        """Take back what rested on the default timeout, if the host's pace has ruled that out."""
        gaps, self._on_trial = self._on_trial, None
        if gaps and not self._default_holds:
            for module in self._modules:
                self._locks.take_back(module, self._tracker.now - self._first_beats[0])
            if not any(module.timeout for module in self._modules):
                for gap in gaps:
                    gap.withdraw()

    def _learned(self, pace: Watchdog) -> None:
        period = pace.period or 0
        self._learned_period, self._learned_timeout = period, pace.timeout
        self._default_holds = period < _TOO_SLOW
        self._end_trial()
        self._tracker.device(HOST).details["heartbeat_period_ms"] = round(period / MS, 1)
        self._retune()
        self._slowed &= not self._default_holds
        if self._slowed:  # notice when it picks up again
            self._pace.relearn(0)

    def _timeout(self, module: Module) -> int | None:
        if module.timeout is None and self._default_holds and not module.outlasts_default:
            return DEFAULT_TIMEOUT
        return module.timeout

    def _retune(self) -> None:
        if self._host.late:
            return
        heard = [module for module in self._modules if module.heard]
        timeouts = [self._timeout(module) for module in heard if not module.paired]
        if not heard:
            timeouts = [DEFAULT_TIMEOUT if self._default_holds else None]
        shortest = min(filter(None, (timeout or self._learned_timeout for timeout in timeouts)), default=None)
        if shortest != self._host.timeout:
            guessed = shortest == self._learned_timeout  # then no sentence may call it a timeout
            self._dogs.set(0, shortest, period=self._learned_period if guessed else None)

    def appeared(self, module: Module) -> None:
        """A module that is first heard during a gap may only just have been plugged in."""
        self.review(module, restart=self._host.late)

    def configure(self, module: Module, timeout: int, *, written: bool) -> None:
        if not written:
            self._locks.take_back(module, timeout)
        self._locks.settle(module)
        if timeout != module.timeout:
            module.timeout = timeout
            self.review(module, restart=written)

    def review(self, module: Module, *, restart: bool = False) -> None:
        """More is known of the module. With `restart`, its wait for the heartbeat begins anew."""
        if restart:
            self._counting_from[module.node] = self._tracker.now
        if module.paired or module.has_outputs is False:
            self._locks.take_back(module)
            self._locks.release(module)
        self._retune()
        if self._host.late:
            self._plan(module)

    def written(self, module: Module) -> None:
        """The host's frames are in the log and it drives outputs, so a heartbeat is due even if none has come."""
        if not (self._first_beats or self._awaited or module.paired) and module.timeout:
            self._awaited = True
            self._dogs.expect(0)

    def dropped(self, module: Module, value: int) -> None:
        """Outputs changed with no write. During a gap, that is the safe state of a module whose timeout is unknown."""
        if self._host.late and self._timeout(module) is None and self._exposed(module):
            self._locks.witness(module, self._since(), self._host.event, value)

    def _late(self, dog: Watchdog) -> None:
        if self._on_trial is not None and dog.event and len(self._on_trial) < _TRIAL_GAPS:
            self._on_trial.append(dog.event)
        for module in self._modules:
            self._plan(module)

    def _since(self) -> int:
        last = self._dogs.last_seen(0)
        return self._host.since if last is None else last

    def _plan(self, module: Module) -> None:
        if timer := self._timers.pop(module.node, None):
            timer.cancel()
        if timeout := self._timeout(module):
            since = max(self._since(), self._counting_from.get(module.node, self._since()))
            self._timers[module.node] = self._tracker.at(since + timeout, partial(self._lock, module, timeout))

    def _exposed(self, module: Module) -> bool:
        exempt = module.paired or module.boot or module.halted or module.has_outputs is False
        return module.heard and not exempt and module.node not in self._locks.held

    def _lock(self, module: Module, timeout: int) -> None:
        silent = self._reports.silent_since(module)  # a module that went silent before the host did is probably off
        if self._exposed(module) and (silent is None or silent >= self._since()):
            self._locks.infer(module, self._since(), timeout, self._host.event)

    def _back(self, dog: Watchdog) -> None:
        for timer in self._timers.values():
            timer.cancel()
        self._timers.clear()
        if dog.event and not self._locks.held:
            dog.event.update(severity="warning")  # no outputs are known to have fallen
        self._release_all()
        self._count_late_beat(dog)
        self._retune()

    def _release_all(self) -> None:
        for node in list(self._locks.held):
            self._locks.release(self._modules[node])

    def _count_late_beat(self, dog: Watchdog) -> None:
        beats = self._late_beats
        if not beats or beats[-1] != dog.since:
            beats[:] = [dog.since]
        beats.append(self._tracker.now)
        if len(beats) > _HABIT + 1:
            del beats[0]
        elif len(beats) == _HABIT + 1:
            self._too_slow(int(np.median(np.diff(beats))), dog.timeout or 0)

    def _too_slow(self, period: int, timeout: int) -> None:
        self._default_holds, self._slowed, self._learned_timeout = False, True, None
        self._pace.relearn(0)
        if any(module.timeout == timeout for module in self._modules):
            findings.HEARTBEAT_TOO_SLOW.instant(
                self._tracker, node=HOST, period_ms=period / MS, timeout_ms=timeout / MS
            )
        elif self._on_trial is not None:
            self._end_trial()
        else:
            findings.HEARTBEAT_SLOWED.instant(self._tracker, node=HOST, period_ms=period / MS)
