"""The options shared by every command and by the Python API."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from busscope.errors import ConfigError

MAX_OFFSET = 4e9


@dataclass(frozen=True, slots=True)
class Options:
    """What the user said about a recording. Plain values, so that it can be sent to another process."""

    protocols: tuple[str, ...] = ()
    dbc: tuple[Path, ...] = ()
    eds: Mapping[int, Path] = field(default_factory=dict)
    config: Path | None = None
    format: str | None = None
    columns: str | None = None
    tz: str | None = None
    bitrate: int | None = None
    filter: str | None = None
    offsets: Mapping[str, float] = field(default_factory=dict)
    """Seconds to add to the times of a log (by its path or file name) or of a channel."""
    baseline: tuple[Path, ...] = ()
    """Logs or converted folders that show what is normal."""

    def __post_init__(self) -> None:
        if self.bitrate is not None and self.bitrate < 1:
            raise ConfigError(f"the bit rate must be positive, not {self.bitrate}")
        for name, seconds in self.offsets.items():
            if not abs(seconds) < MAX_OFFSET:
                raise ConfigError(f"the offset of {name} is out of range: {seconds}")
