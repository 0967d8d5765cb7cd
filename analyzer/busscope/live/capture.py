"""Runs a pump per port and merges what they read by time."""

from __future__ import annotations

import multiprocessing
import queue
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from busscope.batch import Batch, Kind, Notice
from busscope.errors import ConfigError, InputError
from busscope.live.port import Port
from busscope.live.pump import BACKLOG, Chunk, Pump
from busscope.live.source import TICK, LiveSource, Tick
from busscope.live.timebase import HostClock
from busscope.processes import start_worker
from busscope.words import SECOND

_STALLED = 3 * SECOND
"""A port that has said nothing for this long no longer holds the others back."""
_UNHEARD = 3 * SECOND
"""How long a port may hear nothing at the start before the user is told what to check."""
_MOST_AT_ONCE = 100_000


def _pump_in_process(*arguments: Any) -> None:
    start_worker()
    Pump(*arguments).run()


class _Line:
    """The main process's end of one pump."""

    def __init__(self, port: Port, clock: HostClock) -> None:
        self.port = port
        self.held = Batch.zeros()
        self.settled = 0
        self.trouble: str | None = None
        self.done = False
        self.heard_at = 0
        self.has_traffic = False
        self.has_errors = False
        self.doubts: dict[str, None] = {}
        self._clock = clock
        self._inbox: Any
        self.stop: Any
        self._worker: Any
        if port.in_process:
            self._inbox, self.stop = queue.Queue(BACKLOG), threading.Event()
            self._worker = threading.Thread(target=Pump(port, clock, self._inbox, self.stop).run, daemon=True)
        else:
            spawn = multiprocessing.get_context("spawn")
            self._inbox, self.stop = spawn.Queue(BACKLOG), spawn.Event()
            self._worker = spawn.Process(
                target=_pump_in_process, args=(port, clock, self._inbox, self.stop), daemon=True
            )
        self._worker.start()

    def collect(self, floor: int, wait: float = 0) -> bool:
        """Take in what the pump has sent. Returns whether more is waiting."""
        batches, count = [self.held], 0
        while not self.done and count < _MOST_AT_ONCE:
            alive = self._worker.is_alive()
            try:
                chunk: Chunk = self._inbox.get(wait > 0, wait)
            except queue.Empty:
                if not alive:  # a driver crashed
                    self.done, self.trouble = True, "its capture process died"
                    summary = f"Capture on {self.port.name} ended: {self.trouble}"
                    batches.append(
                        replace(Batch.zeros(), notices=[Notice("frames_dropped", 0, summary, self.port.name, count=0)])
                    )
                break
            if len(chunk.batch):  # a straggler goes where it can still be analysed, and is recorded there
                chunk.batch.time = np.maximum.accumulate(np.maximum(chunk.batch.time, max(floor, self.settled)))
                self.settled = int(chunk.batch.time[-1])
                errors = chunk.batch.kind == Kind.ERROR
                self.has_errors |= bool(errors.any())
                self.has_traffic |= not errors.all()
            self.doubts |= dict.fromkeys(chunk.doubts)
            batches.append(chunk.batch)
            self.settled, self.trouble, self.done = max(self.settled, chunk.settled), chunk.trouble, chunk.last
            self.heard_at, count, wait = self._clock.now(), count + len(chunk.batch), 0
        self.held = Batch.concat(batches)
        return count >= _MOST_AT_ONCE

    def hint(self) -> str:
        heard = "Only error frames were heard" if self.has_errors else "Nothing was heard"
        return f"{heard}. Check {self.port.checks}"

    def notes(self) -> list[str]:
        return [*([] if self.has_traffic else [self.hint()]), *self.doubts, *self.port.notes]

    def release(self, until: int) -> Batch:
        row = int(self.held.time.searchsorted(until, "right"))
        if row == len(self.held):
            ready, self.held = self.held, Batch.zeros()
        else:
            ready, self.held = self.held.split(row)
        return ready

    def end(self) -> None:
        self.stop.set()
        self._worker.join(1)
        if not self.port.in_process and self._worker.is_alive():
            self._worker.kill()


class Capture(LiveSource):
    """Opens every port on construction, and raises `InputError` if one fails."""

    def __init__(self, ports: Sequence[Port]) -> None:
        super().__init__()
        if len({port.name for port in ports}) < len(ports):
            raise ConfigError("a channel or port is named twice")
        self._clock = HostClock()
        self._lines: list[_Line] = []
        self._first: int | None = None
        try:
            self._lines.extend(_Line(port, self._clock) for port in ports)
            for line in self._lines:
                while not (line.heard_at or line.done):
                    line.collect(0, wait=0.2)
                if line.done:
                    raise InputError(f"cannot open {line.port.name}: {line.trouble}")
        except BaseException:
            self.close()
            raise

    def describe(self) -> list[dict[str, Any]]:
        return [{"name": line.port.name, "format": "live", "notes": line.notes()} for line in self._lines]

    def doubts(self) -> list[str]:
        return [f"{line.port.name}: {doubt}" for line in self._lines for doubt in line.doubts]

    def start_of(self, channel: str) -> int | None:
        """All ports are open from the first frame of any, as when their recording is read."""
        return self._first

    def troubles(self) -> dict[str, str]:
        return {line.port.name: line.trouble for line in self._lines if line.trouble}

    def __iter__(self) -> Iterator[Tick]:
        released, behind, give_up, began = 0, False, None, self._clock.now()
        while not all(line.done for line in self._lines):
            time.sleep(0 if behind else TICK / SECOND)
            if self.stopping:
                for line in self._lines:
                    line.stop.set()
                give_up = give_up or self._clock.now() + _STALLED
            wait = 0.02 if give_up else 0
            behind = any([line.collect(released, wait) for line in self._lines])  # noqa: C419 (every line must collect)
            now = self._clock.now()
            if now - began > _UNHEARD:
                self._update_hints()
            if give_up and now > give_up and not behind:
                break
            live = [line for line in self._lines if not line.done]
            marks = [line.settled if now - line.heard_at < _STALLED else now - _STALLED for line in live]
            if (until := min(marks, default=0)) > released:
                released = until
                yield Tick(self._merged(released), released)
        end = max(released, *(line.settled for line in self._lines))
        yield Tick(self._merged(end), end)

    def _update_hints(self) -> None:
        hints = {line.port.name: line.hint() for line in self._lines if not (line.has_traffic or line.trouble)}
        for name, hint in hints.items():
            if hint != self.hints.get(name):
                self.on_hint(f"{name}: {hint}")
        self.hints = hints

    def _merged(self, until: int) -> Batch:
        parts = [line.release(until) for line in self._lines]
        batch = Batch.concat(parts)
        if len(parts) > 1:
            order = batch.time.argsort(kind="stable")
            places = np.append(order.argsort(), len(order))
            merged, start = batch.take(order), 0
            for part in parts:  # a notice goes before the frame of its port that followed it
                rows = [start + n.before if n.before < len(part) else len(order) for n in part.notices]
                merged.notices += [replace(n, before=int(places[r])) for n, r in zip(part.notices, rows, strict=True)]
                start += len(part)
            merged.notices.sort(key=lambda notice: notice.before)
            batch = merged
        if self._first is None and len(batch):
            self._first = int(batch.time[0])
        # With a time of its own, a notice falls among the deadlines as it will when the recording is read.
        times = np.append(batch.time, until).tolist() if batch.notices else []
        batch.notices = [replace(n, time=min(n.time or times[n.before], times[n.before])) for n in batch.notices]
        return batch

    def close(self) -> None:
        for line in self._lines:
            line.stop.set()
        for line in self._lines:
            line.end()
