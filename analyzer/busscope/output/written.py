"""What a command that writes files has to tell."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True, slots=True)
class Written:
    """What `busscope.cut`, `busscope.extract` or `busscope.record` wrote."""

    files: list[Path]
    """In the order written."""
    rows: int
    """The number of frames, or of rows in a table."""
    notes: list[str]
    """What was left out or assumed."""
    summary: dict[str, Any]
    """What `busscope analyze --json` prints for the whole recording."""
