"""What the SDK needs from whatever runs it. The engine implements this, so the SDK imports no engine module."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from busscope.batch import Array, Channel
    from busscope.dissect.evidence import Seen
    from busscope.dissect.frames import Frame, Frames
    from busscope.dissect.layout import Layout
    from busscope.dissect.pairing import Describe, Matches, Whole
    from busscope.dissect.ragged import Ragged
    from busscope.dissect.records import Device, Event, Transaction

Hook = Callable[[], object]
Tie = tuple[int, int]
"""Orders calls that are due at the same moment."""
Where = tuple[str | None, str, int | None]
"""Channel, protocol and node."""


class Timer(Protocol):
    """A scheduled call."""

    def cancel(self) -> None:
        """Do not make the call."""


class Clock(Protocol):
    """A channel's time, which never runs backwards: log time plus `shift`."""

    now: int
    shift: int
    started: int


class Results(Protocol):
    """Holds the rows until they are final."""

    transactions: list[Transaction]
    transaction_count: int

    def touch(self, event: Event) -> None: ...
    def closed(self, event: Event) -> None: ...
    def state(
        self, where: Where, variable: str, state: str | None, inferred: bool, time: int, rests_on: Event | None
    ) -> str | None: ...


class Labels(Protocol):
    """The columns that trackers add to the current batch."""

    def label(self, protocol: str, frames: Frames | Frame, message: str | None, node: Array | int | None) -> None: ...
    def decode(self, protocol: str, frames: Frames | Frame, layout: Layout) -> None: ...
    def decode_payloads(
        self,
        protocol: str,
        numbers: Array,
        payloads: Callable[[], Ragged],
        choices: Sequence[tuple[Layout | None, int | None]],
        which: Array,
    ) -> None: ...
    @property
    def signal(self) -> Callable[..., None]: ...


class Context(Protocol):
    """Opaque to plugins: `Dissector.track` passes it on to `Tracker.__init__`."""

    protocol: str
    channel: Channel
    clock: Clock
    results: Results
    labels: Labels
    strict: bool
    """Set in tests: check what a run takes on trust."""
    on_scanned: list[Hook]
    on_settled: list[Hook]
    on_interrupt: list[Hook]
    on_finish: list[Hook]

    @property
    def upcoming(self) -> int: ...
    @property
    def horizon(self) -> int: ...
    @property
    def breaks(self) -> list[int]: ...
    def start_of(self, channel: str) -> int | None: ...
    def end_of(self, channel: str) -> int | None: ...
    def at(self, deadline: int, handler: Hook, tie: Tie = (0, 0)) -> Timer: ...
    def on_arrival(self, number: int, time: int, handler: Hook, tie: Tie) -> Timer: ...
    def each(self, frames: Frames, handler: Callable[[Frame], object]) -> None: ...
    def pair(
        self, matches: Matches, handler: Callable[[Frame], object], describe: Describe
    ) -> Callable[[Frame], Whole | None]: ...
    def seen(self, key: int) -> Seen: ...
    def where(self, channel: str | None, protocol: str | None, node: int | None) -> Where: ...
    def device(self, where: Where) -> Device: ...
    def node_name(self, protocol: str, node: int) -> str: ...
    def report(self, event: Event, storm: Hashable = None) -> Event: ...
    def revised(self, event: Event) -> None: ...
    def publish(self, topic: str, thing: object) -> None: ...
    def subscribe(self, topic: str, handler: Callable[[Any], object]) -> None: ...
    def subscribed(self, topic: str) -> bool: ...
