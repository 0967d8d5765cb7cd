"""The base of every plugin's state machine, with the means to schedule work and report results."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from busscope.batch import Array, Notice
from busscope.dissect.evidence import Seen
from busscope.dissect.frames import Frame, Frames, sort_groups
from busscope.dissect.host import Context, Timer
from busscope.dissect.layout import Layout
from busscope.dissect.records import Device, Event, Severity, Status, Transaction, draft, report_instant
from busscope.words import SECOND

_new = tuple.__new__


class Tracker:
    """Follows one protocol on one channel.

    Each batch passes through three steps. `scan` works on arrays: it labels and decodes frames, feeds watchdogs and
    picks the few frames that need a handler. Then the handlers and timers of all trackers run in log order, as if the
    frames came one at a time. Last, `settle` decodes what depended on the handlers.

    One rule keeps results the same however the log is cut into batches: only handlers and timers read or change
    protocol state, and only they report findings, states and transactions. `scan` runs ahead of time and must not.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self._clock = context.clock
        self._previous: dict[Hashable, dict[int, int]] = {}
        self.channel: str = context.channel.name
        """The name of the channel that it follows."""
        self.timed: bool = context.channel.timed
        """False for a log without times: no timer ever fires."""
        self.bitrate: int | None = context.channel.bitrate
        """Bits per second, if the log or the user says so."""
        self.framing: str | None = context.channel.protocol
        """For a serial channel, the protocol that cut it into frames; only that one should report its `junk`."""

    # What a subclass overrides

    def scan(self, frames: Frames) -> None:
        """Array work on a batch, before its handlers run. `frames` is never empty."""

    def settle(self, frames: Frames) -> None:
        """Array work on the same frames after their handlers have run."""

    def notice(self, notice: Notice) -> None:
        """Handler for what the source reports besides frames."""

    def interrupt(self) -> None:
        """The log's clock jumped. Timers are cancelled, watchdogs paused and exchanges closed already."""

    def finish(self) -> None:
        """The recording has ended: give open findings their last wording."""

    def report(self) -> dict[str, Any]:
        """Figures for the summary, fit for JSON."""
        return {}

    # Time

    @property
    def now(self) -> int:
        """Nanoseconds of log time, with clock jumps taken out."""
        return self._clock.now

    @property
    def started(self) -> int:
        """The time of the channel's first frame."""
        return self._clock.started

    @property
    def upcoming(self) -> int:
        """From a handler or timer: the number of the first frame that has not been handled yet."""
        return self._context.upcoming

    def recorded_since(self, channel: str) -> int | None:
        """Once `channel` has had a frame: when its recording began, which may be long before. None if not known."""
        start = self._context.start_of(channel)
        return None if start is None else start + self._clock.shift

    def recorded_until(self, channel: str) -> int | None:
        """In `finish`: when the recording of `channel` stopped, which may be long after its last frame."""
        end = self._context.end_of(channel)
        return None if end is None else end + self._clock.shift

    def at(self, deadline: int, handler: Callable[[], object]) -> Timer:
        """Call `handler` once log time passes `deadline`, unless the result's `cancel` is called or the log ends."""
        return self._context.at(deadline, handler)

    # Choosing frames for handlers

    def each(self, frames: Frames, handler: Callable[[Frame], object]) -> None:
        """Have `handler` called for every one of `frames`. Handlers of one frame run in the order asked for."""
        if len(frames):
            self._context.each(frames, handler)

    def tally(self, frames: Frames, keys: Array | int, handler: Callable[[Frame, int], object]) -> None:
        """Like `each`, for frames that may come in storms, when `handler` only passes its count on to `instant`.

        Frames with the same key share calls, at most two for each second of log time.
        """
        if not len(frames):
            return
        order, starts = sort_groups(np.broadcast_to(keys, len(frames)))
        seconds = frames.time[order] // SECOND
        starts = np.union1d(starts, np.flatnonzero(seconds[1:] != seconds[:-1]) + 1)
        sizes = np.diff(starts, append=len(order))
        counts = np.zeros(len(order), np.int64)
        counts[order[starts + sizes - 1]] = sizes - 1
        counts[order[starts]] = 1
        shares = iter(counts[counts > 0].tolist())
        self.each(frames[counts > 0], lambda frame: handler(frame, next(shares)))

    def changed(self, name: Hashable, keys: Array | int, values: Array | int = 0) -> Array:
        """A mask of where `values` differs from the value before it under the same key, across batches.

        A key's first value counts as a change. `name` tells apart the things that a tracker follows this way.
        """
        keys, values = np.broadcast_arrays(keys, values)
        mask = np.zeros(len(keys), bool)
        if len(keys):
            previous = self._previous.setdefault(name, {})
            order, starts = sort_groups(keys)
            ordered = values[order]
            differs = np.concatenate(([True], ordered[1:] != ordered[:-1]))
            distinct = keys[order[starts]].tolist()
            differs[starts] = [previous.get(k) != v for k, v in zip(distinct, ordered[starts].tolist(), strict=True)]
            previous.update(zip(distinct, ordered[np.append(starts[1:], len(keys)) - 1].tolist(), strict=True))
            mask[order] = differs
        return mask

    def seen(self, key: int) -> Seen:
        """The id behind a value of `Frames.key`, with the claim on it."""
        return self._context.seen(key)

    # Frames and signals

    def label(self, frames: Frames | Frame, message: str | None = None, *, node: Array | int | None = None) -> None:
        """Set the `message` and `node` columns of frames in this batch, where their claim could not."""
        self._context.labels.label(self._context.protocol, frames, message, node)

    def decode(self, frames: Frames | Frame, layout: Layout) -> None:
        """Name frames of this batch after `layout` and decode them by it, replacing an earlier choice."""
        self._context.labels.decode(self._context.protocol, frames, layout)

    def decode_payload(self, frame: Frame, layout: Layout, data: bytes, *, node: int | None) -> None:
        """Give the signals of a reassembled message that `frame`, the frame being handled, completed."""
        for field, value, label in layout.read(data):
            self.signal(frame, layout.name, field.name, value, node=node, unit=field.unit, label=label)

    def signal(
        self,
        frame: Frame,
        message: str,
        name: str,
        value: float | None,
        *,
        node: int | None,
        unit: str | None = None,
        label: str | None = None,
        span: tuple[int, int] | None = None,
    ) -> None:
        """Give one signal of the frame being handled. `span` is the first byte and byte count that hold it."""
        protocol = self._context.protocol
        self._context.labels.signal(protocol, frame.number, message, name, value, node, unit, label, span)

    # Findings

    def begin(
        self,
        kind: str,
        severity: Severity,
        summary: str,
        *,
        node: int | None = None,
        frame: Frame | int | None = None,
        cause: Event | None = None,
        time: int | None = None,
        since: int | None = None,
        protocol: str | None = None,
        channel: str | None = None,
        **details: Any,
    ) -> Event:
        """Report a condition that holds from now, or from `time`, until its `close` is called.

        `protocol` and `channel` place a finding about another plugin's node, or on one of many channels.
        """
        where = self._context.where(channel, protocol, node)
        return self._context.report(
            draft(self._context, summary, kind, severity, where, frame, cause, time, since, details)
        )

    def instant(
        self,
        kind: str,
        severity: Severity,
        summary: str,
        *,
        node: int | None = None,
        frame: Frame | int | None = None,
        cause: Event | None = None,
        since: int | None = None,
        protocol: str | None = None,
        channel: str | None = None,
        count: int = 1,
        fold: Hashable = True,
        **details: Any,
    ) -> Event:
        """Report something that happened now.

        Repeats less than two seconds apart fold into one row, counted, that ends at the last of them. They are known by
        kind, node and summary, or by kind, node and `fold` if that is a key of your own; `fold=False` never folds.
        """
        where = self._context.where(channel, protocol, node)
        event = draft(self._context, summary, kind, severity, where, frame, cause, None, since, details)
        return report_instant(event, count, fold)

    def state(
        self,
        node: int | None,
        variable: str,
        state: str | None,
        *,
        inferred: bool = False,
        time: int | None = None,
        rests_on: Event | None = None,
        protocol: str | None = None,
    ) -> str | None:
        """Enter `state` now or at `time`, ending the span before it; None only ends it. Returns the old state.

        If the finding that it `rests_on` is withdrawn, so is this change: the state before it goes on. That
        holds for the variable's next 256 changes.
        """
        time = self.now if time is None else time
        where = self._context.where(None, protocol, node)
        return self._context.results.state(where, variable, state, inferred, time - self._clock.shift, rests_on)

    def transaction(
        self,
        operation: str,
        status: Status,
        summary: str,
        frames: Sequence[int],
        *,
        start: int,
        end: int | None,
        node: int | None = None,
        peer: int | None = None,
        target: str | None = None,
        data: bytes | None = None,
        channel: str | None = None,
        protocol: str | None = None,
    ) -> None:
        """Write a finished transaction. `Exchanges` does this for anything that waits for an answer."""
        context, shift, latency = self._context, self._clock.shift, None
        if end is not None:
            latency = (end - start) / 1e6 if status in ("ok", "error") and len(frames) > 1 and self.timed else None
            end -= shift
        results = context.results
        # Spelled out, since a log may hold millions.
        where = results.transaction_count, channel or self.channel or None, protocol or context.protocol, node, peer
        row = _new(Transaction, (*where, operation, target, start - shift, end, latency, status, frames, data, summary))
        results.transactions.append(row)
        results.transaction_count += 1
        context.publish("transaction", row)

    def device(self, node: int, *, protocol: str | None = None, channel: str | None = None) -> Device:
        """The node's entry in the `nodes` table, to be filled in."""
        return self._context.device(self._context.where(channel, protocol, node))

    def node_name(self, node: int, *, protocol: str | None = None) -> str:
        """How to call a node in a sentence, as its dissector spells it."""
        return self._context.node_name(protocol or self._context.protocol, node)

    # Other plugins

    def publish(self, topic: str, thing: object) -> None:
        """From a handler: pass `thing` at once to this channel's subscribers and to those that see every channel."""
        self._context.publish(topic, thing)

    def subscribe(self, topic: str, handler: Callable[[Any], object]) -> None:
        """From `__init__`: receive what is published.

        The engine publishes each new `Event` as `event`, each `Transaction` as `transaction`, and as `loss` the
        `log_damaged` or `frames_dropped` event at every place where frames may be missing.
        """
        self._context.subscribe(topic, handler)

    def subscribed(self, topic: str) -> bool:
        """Whether anyone listens, to spare building what nobody reads."""
        return self._context.subscribed(topic)
