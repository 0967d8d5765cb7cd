"""What may lie behind the silence of a whole module, from what it was told before and how long it was away."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial

from busscope.dissect import MS, SECOND, Event, Tracker
from busscope_plugins.plus1 import findings
from busscope_plugins.plus1.messages import pin_words
from busscope_plugins.plus1.settings import Module, Setting

_POWER_CYCLE = 300 * MS
"""A shorter silence is taken to be no restart."""
_GONE = 2 * SECOND
_SENT_AGAIN = 5 * SECOND
"""A controller that repeats a temporary set-up this soon after the module is back has looked after it."""
_RECOVERY_MS = 10_000
_ATTEMPTS = 3
_LEEWAY = 300 * MS


@dataclass(slots=True)
class _Watch:
    gap: Event | None = None
    heard: int = 0
    baud_rate: int | None = None
    """One that was written and awaits the next power-up."""
    vanished: Event | None = None
    temporary: set[str] = field(default_factory=set)
    lost: set[str] = field(default_factory=set)
    loss: Event | None = None


def _unlogged(event: Event | None) -> bool:
    return event is not None and (event.kind in ("frames_dropped", "log_damaged") or _unlogged(event.cause))


class Silences:
    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._watches: dict[int, _Watch] = {}

    def _watch(self, module: Module) -> _Watch:
        return self._watches.setdefault(module.node, _Watch())

    def written(self, module: Module, setting: Setting) -> None:
        """The module has accepted a setting."""
        watch = self._watch(module)
        if setting.section == "addressing" and (rate := setting.value.get("baud_rate")):
            watch.baud_rate = None if rate == self._tracker.bitrate else rate
        elif setting.section == "temporary_io" and setting.item:
            watch.temporary.add(setting.item)
            watch.lost.discard(setting.item)
            if watch.loss and watch.lost:
                watch.loss.update(pins=list(map(pin_words, sorted(watch.lost))))
            elif watch.loss:
                (watch.loss.withdraw if self._tracker.now - watch.loss.time <= _SENT_AGAIN else watch.loss.close)()
                watch.loss = None

    def began(self, module: Module, heard: int, gap: Event) -> None:
        """Nothing has come since `heard`, and `gap` is the first message to be overdue."""
        watch = self._watch(module)
        if watch.gap is None or watch.gap.withdrawn:
            watch.gap, watch.heard = gap, heard
            if watch.baud_rate:
                self._tracker.at(heard + _GONE, partial(self._vanished, module, watch, gap))

    def _vanished(self, module: Module, watch: _Watch, gap: Event) -> None:
        if watch.gap is gap and not gap.withdrawn and not _unlogged(gap):
            watch.vanished = findings.OTHER_BAUD_RATE.begin(
                self._tracker, node=module.node, cause=gap, module=module.name, baud_rate=watch.baud_rate, inferred=True
            )

    def ended(self, module: Module) -> None:
        watch = self._watch(module)
        gap, watch.gap, away = watch.gap, None, self._tracker.now - watch.heard
        if watch.vanished:
            watch.vanished.withdraw()
            watch.vanished = None
        if gap is None or gap.withdrawn or away < _POWER_CYCLE or _unlogged(gap):
            return
        times = (module.known("recovery_ms") or {}).values()
        recovery = next((each["bus_off_recovery"] for each in times), _RECOVERY_MS) * MS
        attempts = round(away / recovery) if recovery else 0
        if 1 <= attempts <= _ATTEMPTS and abs(away - attempts * recovery) <= min(_LEEWAY, recovery // 10):
            findings.BUS_OFF_RECOVERY.instant(
                self._tracker,
                node=module.node,
                cause=gap,
                module=module.name,
                lasted_ms=away / MS,
                recovery_ms=recovery / MS,
                inferred=True,
            )
        elif watch.temporary and not watch.loss:
            watch.lost = set(watch.temporary)
            pins = list(map(pin_words, sorted(watch.lost)))
            watch.loss = findings.TEMPORARY_LOST.begin(
                self._tracker, node=module.node, cause=gap, module=module.name, pins=pins, inferred=True
            )
