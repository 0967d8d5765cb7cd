"""The terminal report: the verdict and its problems, the devices, what was not checked, and the traffic."""

from __future__ import annotations

import textwrap
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from rich.console import Console
from rich.text import Text

from busscope.findings import wording
from busscope.findings.incidents import Incident, Story, rows_of, set_aside
from busscope.words import MS, counted, duration, hex_id, printable

STYLES = {"error": "bold red", "warning": "bold yellow", "info": "cyan", "ok": "bold green"}
_UNWRAPPED = 10_000
_PROBLEMS, _FAULTS, _ORDINARY = 8, 30, 4
"""How many fit on the first screen. The faults that devices report do not compete with the other problems."""


class Terminal(Console):
    """Standard output, which leaves a closed pipe to the caller."""

    def on_broken_pipe(self) -> None:
        raise BrokenPipeError


def print_report(summary: dict[str, Any], *, everything: bool = False) -> None:
    """Print about one screen, or with `everything` all there is."""
    _Report(summary, everything, Terminal(highlight=False)).print()


class _Report:
    def __init__(self, summary: dict[str, Any], everything: bool, console: Console) -> None:
        self._summary, self._everything, self._console = summary, everything, console
        self._width = max(console.width, 60) if console.is_terminal else _UNWRAPPED
        self._several = len(summary["channels"]) > 1
        self._mixed = len({entry["protocol"] for entry in summary["protocols"]}) > 1
        self._place = wording.place_in(summary)
        self._shortened = False

    def print(self) -> None:
        summary, story = self._summary, Story(rows_of(self._summary))
        self._line(Text(), wording.verdict(summary), STYLES.get(wording.verdict_tone(summary), "bold"))
        self._line(Text(), wording.overview(summary), "dim")
        if checked := wording.checked(summary):
            self._line(Text(), checked, "dim")
        faults = self._some([incident for incident in story.problems if incident.reported], _FAULTS)
        others = self._some([incident for incident in story.problems if not incident.reported], _PROBLEMS)
        self._findings("Problems", story.problems, {*faults, *others})
        self._findings("The recording", story.recording, set(self._some(story.recording, _ORDINARY)))
        ordinary = sorted(story.ordinary, key=lambda incident: not set_aside(incident.lead))  # why there is no alarm
        self._findings("For information", story.ordinary, set(self._some(ordinary, _ORDINARY)))
        self._devices(story)
        self._section("Not checked", [("·", text) for text in wording.unchecked(summary)], 4, "things")
        self._transactions()
        self._buses()
        self._not_understood()
        if len(summary["findings"]) < sum(summary["counts"].values()):
            self._line(
                Text("\n"), "Repeats are counted only among the first findings; `busscope convert` writes all.", "dim"
            )
        elif self._shortened:
            self._line(Text("\n"), "--all lists everything; `busscope view` shows it on a timeline.", "dim")

    def _line(self, lead: Text, body: str, style: str = "", tail: str = "") -> None:
        """Print `body` after `lead`, wrapped under itself, with a dim `tail`."""
        indent = len(lead.plain.rpartition("\n")[2])
        body = printable(body)
        whole = f"{body}  [{printable(tail)}]" if tail else body
        lines = textwrap.wrap(whole, max(self._width - indent, 20), break_on_hyphens=False)
        text = Text(("\n" + " " * indent).join(lines), style)
        if tail:
            text.stylize("dim", text.plain.rfind("["))
        self._console.print(Text.assemble(lead, text), soft_wrap=True)

    def _heading(self, title: str) -> None:
        self._line(Text("\n"), title, "bold")

    def _some(self, items: Sequence[Any], limit: int) -> Sequence[Any]:
        if self._everything or len(items) <= limit + 1:
            return items
        self._shortened = True
        return items[:limit]

    def _section(self, title: str, rows: Sequence[Sequence[str]], limit: int, noun: str, *right: int) -> None:
        """A table under its heading, if it has rows."""
        if rows:
            self._heading(title)
        shown = [[printable(cell) for cell in row] for row in self._some(rows, limit)]
        widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
        for row in shown:
            cells = [(c.rjust if n in right else c.ljust)(widths[n]) for n, c in enumerate(row[:-1]) if widths[n]]
            self._line(Text("  " + "  ".join(cells) + "  " * bool(row[-1])), row[-1])
        if len(shown) < len(rows):
            self._line(Text("  "), f"… and {len(rows) - len(shown):,} more {noun}", "dim")

    def _findings(self, title: str, incidents: list[Incident], chosen: set[Incident]) -> None:
        if not incidents:
            return
        self._heading(title)
        width = max(len(self._place(incident.lead.time, incident.lead.frame)) for incident in chosen)
        hidden: dict[str, Counter[str]] = defaultdict(Counter)
        for incident in incidents:
            if incident in chosen:
                self._incident(incident, width)
            else:
                hidden[incident.severity][incident.lead.kind] += 1
        for severity, kinds in hidden.items():
            more = f"{kinds.total():,} more" if severity == "info" else counted(kinds.total(), f"more {severity}")
            self._line(Text("  "), f"… and {more}: {wording.some(list(kinds))}", "dim")

    def _incident(self, incident: Incident, width: int) -> None:
        most = None if self._everything else 0 if incident.severity == "info" else 3
        (_, lead, extent, _), *rest = wording.outline(incident, self._place, most)
        severity = (f"{incident.severity:<7}", STYLES[incident.severity])
        start = Text.assemble("  ", severity, " ", self._place(lead.time, lead.frame).rjust(width), "  ")
        channel = f"channel {lead.channel}" if self._several and lead.channel else ""
        protocol = lead.protocol if self._mixed and lead.node is not None else ""
        self._line(start, lead.summary, tail="; ".join(filter(None, (protocol, channel, extent))))
        for role, row, remark, _ in rest:
            place = "" if role == "also" else self._place(row.time, row.frame)
            tail = "; ".join(filter(None, (place and f"at {place}", remark)))
            self._line(Text(f"{' ' * len(start)}{role}: ", "dim"), row.summary, tail=tail)
        self._shortened |= len(rest) < len(incident.causes) + len(incident.others) + len(incident.alike)

    def _devices(self, story: Story) -> None:
        rows = []
        for device, status in wording.devices(self._summary, story):
            channel = device["channel"] or "" if self._several else ""
            name, room = " ".join(device["name"].split()), 1000 if self._everything else 44
            name = textwrap.shorten(name, room, placeholder="…") if len(name) > room else name
            frames = counted(device["frames"], "frame")
            rows.append((channel, device["protocol"], wording.address(device["node"]), name, frames, status))
        self._section("Devices", rows, 9, "devices", 2, 4)

    def _transactions(self) -> None:
        rows = []
        for entry in sorted(self._summary["transactions"], key=lambda entry: -entry["count"]):
            outcome = wording.statuses(entry)
            if latency := entry["latency_ms"]:
                outcome += f"; median {duration(latency['median'] * MS)}, max {duration(latency['max'] * MS)}"
            rows.append((entry["protocol"], entry["operation"], outcome))
        self._section("Transactions", rows, 6, "kinds")

    def _buses(self) -> None:
        rows = []
        for channel in self._summary["channels"]:
            health = channel["reports"].get("can", {})
            facts = [counted(len(health["cyclic_ids"]), "cyclic id")] if health.get("cyclic_ids") else []
            if health.get("error_frames"):
                facts.append(counted(health["error_frames"], "error frame"))
            if load := health.get("load"):
                peak = "" if load["peak_percent"] is None else f", peak {load['peak_percent']:.1f} %"
                facts.append(f"load {load['mean_percent']:.1f} %{peak} of {load['bitrate'] / 1000:g} kbit/s")
            if facts:
                rows.append((channel["name"], "can", ", ".join(facts)))
            for entry in self._summary["protocols"]:
                if entry["channel"] == channel["name"]:
                    reasons = sorted(entry["evidence"], key=lambda reason: -entry["evidence"][reason])
                    evidence = "; ".join(reasons if self._everything else reasons[:1])
                    rows.append(
                        (channel["name"], entry["protocol"], f"{counted(entry['frames'], 'frame')}: {evidence}")
                    )
            for cycle in health.get("cyclic_ids", ()) if self._everything else ():
                timing = f"every {cycle['period_ms']:g} ms, jitter {cycle['jitter_ms']:g} ms"
                rows.append((channel["name"], hex_id(cycle["id"], cycle["extended"]), timing))
        self._section("Buses", rows, 8, "lines")

    def _not_understood(self) -> None:
        rows = []
        for channel, count, ids, hint in wording.unclaimed(self._summary):
            which = f" on {wording.some(ids, len(self._some(ids, 4)))}" if ids else ""
            rows.append((channel, f"{counted(count, 'frame')}{which}: {hint}"))
        self._section("Not understood", rows, 4, "groups")
        notes = [note for note in wording.notes(self._summary) if note != wording.UNTIMED]  # it is said above
        self._section("Notes", [("·", note) for note in notes], 4, "notes")
