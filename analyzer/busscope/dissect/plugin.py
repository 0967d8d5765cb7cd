"""The class that a protocol plugin registers, and what it is given at the start of a run."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Literal

from busscope.dissect.evidence import Claim, Evidence, Seen
from busscope.dissect.finding import Finding
from busscope.dissect.frames import Frames
from busscope.dissect.host import Context
from busscope.dissect.layout import Layout
from busscope.dissect.tracker import Tracker
from busscope.project import Section


@dataclass(frozen=True, slots=True)
class Setup:
    """What the user said, as one plugin sees it. Read every project-file key in `Dissector.__init__`."""

    section: Section
    """The project file's table named after the plugin."""
    channels: Mapping[str, Section]
    """The project file's `[channels.NAME]` tables."""
    dbc: Sequence[Path] = ()
    """The files of `--dbc`."""
    eds: Mapping[int, Path] = field(default_factory=dict)
    """The files of `--eds`, by node."""
    _offers: dict[str, list[Any]] = field(default_factory=dict)
    _notes: list[str] = field(default_factory=list)

    def offer(self, topic: str, thing: object) -> None:
        """Make something available to other plugins, from `Dissector.__init__`."""
        self._offers.setdefault(topic, []).append(thing)

    def offers(self, topic: str) -> Sequence[Any]:
        """What plugins offer under `topic`. Complete once all are constructed, so ask after `__init__`."""
        return self._offers.setdefault(topic, [])

    def note(self, text: str) -> None:
        """Tell the user of an assumption or a doubt; it appears once in the report."""
        if text not in self._notes and len(self._notes) < 100:
            self._notes.append(text)


class Dissector:
    """A protocol. Register the subclass under the entry-point group `busscope.dissectors`; one is made per run."""

    name: ClassVar[str]
    """The value of the `protocol` column and of `--protocol`, and the name of its table in the project file."""
    title: ClassVar[str]
    """One line for `busscope protocols`."""
    node_meaning: ClassVar[str] = ""
    """What `node` is in this protocol."""
    kinds: ClassVar[Mapping[str, str]] = {}
    """Every kind of finding that it can report, with what that means here. Reporting another is an error."""
    findings: ClassVar[Sequence[Finding]] = ()
    """What it can observe, each of one of those kinds."""
    layouts: ClassVar[Sequence[Layout]] = ()
    """Its messages, for `busscope protocols`."""
    options: ClassVar[Mapping[str, str]] = {}
    """Its project-file keys, with their meaning."""
    scope: ClassVar[Literal["claimed", "channel", "recording"]] = "claimed"
    """What a tracker sees: its own frames on one channel, all frames of one channel, or all frames."""
    always: ClassVar[bool] = False
    """Stays on when `--protocol` names only others."""
    serial: ClassVar[bool] = False
    """It runs on serial lines only, and gets a tracker only for a channel that may carry it."""
    needs: ClassVar[Sequence[str]] = ()
    """The plugins that it builds on. They stay on when `--protocol` names this one."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        """What the user said."""

    def observe(self, channel: str, frames: Frames) -> None:
        """Gather evidence that an id's first frames do not hold. Sees every frame once, ahead of `claim`."""

    def claim(self, evidence: Evidence) -> Iterable[Claim]:
        """Bid for ids in `evidence.unclaimed`. Called when new ids appear, and now and then while any is unclaimed."""
        return ()

    def hint(self, seen: Seen) -> str | None:
        """For an id that stayed unclaimed: what would make this plugin decode it."""
        return None

    def track(self, context: Context) -> Tracker | None:
        """The tracker for one channel, made when the channel first appears."""
        return None

    def node_name(self, node: int) -> str:
        """How findings and reports call a node that has no name of its own."""
        return f"Node {node}"
