"""A python-can back end as it comes. Subclasses mend what a back end leaves out."""

from __future__ import annotations

import logging
import time
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from enum import Enum
from typing import Any, NamedTuple

import can

from busscope.errors import ConfigError
from busscope.words import bit_rate

_SLOWEST = 5000
_POLL_S = 1
_LISTEN_ONLY: dict[str, tuple[str, Any]] = {
    "cantact": ("monitor", True),
    "gs_usb": ("listen_only", True),
    "ixxat": ("listen_only", True),
    "kvaser": ("driver_mode", False),
    "nixnet": ("listen_only", True),
    "pcan": ("state", can.BusState.PASSIVE),
    "seeedstudio": ("operation_mode", "silent"),
    "slcan": ("listen_only", True),
    "systec": ("state", can.BusState.PASSIVE),
    "vector": ("listen_only", True),
}
"""The option that asks for silent mode, and its value."""


class Mode(Enum):
    SILENT = "silent (listen-only)"
    ASKED = "silent if the adapter has that mode, else it acknowledges frames"
    ACTIVE = "not silent: the adapter acknowledges frames, and at a wrong bit rate it disturbs the bus"
    UNKNOWN = "silent only if the interface was set up as listen-only"


class Trouble(NamedTuple):
    """An error frame's id and second byte in SocketCAN's encoding, which recordings keep."""

    classes: int
    status: int = 0


ERROR_ACTIVE, ERROR_WARNING, ERROR_PASSIVE = Trouble(0x04, 0x40), Trouble(0x04, 0x04), Trouble(0x04, 0x10)
BUS_OFF, OVERRUN, BUS_ERROR = Trouble(0x40), Trouble(0x04, 0x01), Trouble(0x80)


class Adapter:
    """Made in the main process and then handed to a worker, so it holds only plain values until `open`."""

    default_bitrate: int | None = None
    """What the back end sets when it is given none."""
    sets_bitrate = True
    """False if the rate belongs to the system, and opening changes nothing on the bus."""
    may_lack_silence = False
    """Whether some models or firmware have no silent mode."""
    details_errors = False
    """Whether the id and data of its error frames say what went wrong."""
    blind_spot: str | None = "may not report error frames, controller states or overruns"

    def __init__(self, config: Mapping[str, Any]) -> None:
        self.config = dict(config)
        self.interface: str = config["interface"]
        self.mode = Mode.ACTIVE
        if self.interface in _LISTEN_ONLY:
            option, silent = _LISTEN_ONLY[self.interface]
            if config.get("listen_only", True) and self.config.setdefault(option, silent) == silent:
                self.mode = Mode.ASKED if self.may_lack_silence else Mode.SILENT
        timing = config.get("timing")
        self.bitrate = getattr(timing, "bitrate", None) or getattr(timing, "nom_bitrate", None) or config.get("bitrate")
        """The nominal rate, if someone gave it."""
        slowest = _SLOWEST if self.sets_bitrate else 1
        if self.bitrate is not None and not (isinstance(self.bitrate, int) and self.bitrate >= slowest):
            raise ConfigError(f"no CAN bus runs at {self.bitrate} bit/s; give the bit rate in full, as in 250000")
        self.doubts: list[str] = []
        """What opening showed to be other than planned."""
        self.bus: Any = None
        self._reports: deque[can.Message] = deque()
        self._state = ERROR_ACTIVE
        self._poll_at = 0.0

    def rate_in_words(self) -> str:
        if self.bitrate:
            return bit_rate(self.bitrate)
        if not self.sets_bitrate:
            return "the bit rate that the interface was set up with"
        rate = f"{bit_rate(self.default_bitrate)}, the driver's default" if self.default_bitrate else "its present rate"
        return f"{rate} (no --bitrate was given)"

    def open(self) -> None:
        logging.getLogger("can").addHandler(logging.NullHandler())  # or its warnings would tear the screen
        self.doubts = []
        self.bus = self._connect()

    def receive(self, timeout: float) -> can.Message | None:
        """The next frame. What the driver says of the controller comes as error frames. Raises if the link is lost."""
        if self._reports:
            return self._reports.popleft()
        if (now := time.monotonic()) >= self._poll_at:
            self._poll_at = now + _POLL_S
            self._poll()
        message = self._receive(timeout)
        if message is not None:
            for report in self._reports:
                report.timestamp = message.timestamp
            self._reports.append(message)
            if self._state == BUS_OFF and len(self._reports) == 1 and not message.is_error_frame:
                self._state = ERROR_ACTIVE
        return self._reports.popleft() if self._reports else None

    def close(self) -> None:
        bus, self.bus = self.bus, None
        if bus is not None:
            bus.shutdown()

    def _connect(self) -> Any:
        return can.Bus(ignore_config=True, **self.config)

    def _receive(self, timeout: float) -> can.Message | None:
        message: can.Message | None = self.bus.recv(timeout)
        if message is not None and message.is_error_frame and not self.details_errors:
            message.arbitration_id, message.data = BUS_ERROR.classes, bytearray(8)
        return message

    def _poll(self) -> None:
        """Once a second: ask the driver for what it does not say unasked."""

    def _report(self, trouble: Trouble) -> None:
        data = bytes([0, trouble.status, 0, 0, 0, 0, 0, 0])
        self._reports.append(can.Message(arbitration_id=trouble.classes, is_error_frame=True, data=data))

    def _enter(self, state: Trouble) -> None:
        """Report the controller's state if it is news. Drivers repeat it with every read."""
        if state != self._state:
            self._state = state
            self._report(state)

    def _not_silent(self, why: str) -> None:
        if self.mode != Mode.ACTIVE:
            self.doubts.append(f"{why}: the adapter may acknowledge frames, and at a wrong bit rate disturb the bus")


class Overlay:
    """`inner` with some of its attributes overridden."""

    def __init__(self, inner: Any, **overrides: Any) -> None:
        vars(self).update(overrides, _inner=inner)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)


@contextmanager
def replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    """For back ends that join the bus in their constructor, with no option for what must come before that."""
    original = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, original)
