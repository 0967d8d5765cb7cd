"""One way in which a recording differs from a good one."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

from busscope.comparing.profile import Message, Sighting


@dataclass(slots=True)
class Difference:
    what: str
    """`missing`, `new`, `bits`, `rate` and so on."""
    subject: str
    summary: str
    good: str
    bad: str
    """What each recording shows, in a few words."""
    weight: float
    """How telling it is, from 0 to 100."""
    firm: bool
    """Two stretches of one healthy recording would not differ like this."""
    at: Sighting
    """Where the bad recording shows it."""
    protocol: str | None = None
    node: int | None = None
    messages: Sequence[Message] = ()
    details: dict[str, Any] = field(default_factory=dict)
    identity: Hashable = None
    """What stays the same of it as more of the recording arrives, if that is not its `subject`."""
    channel: str = ""
