"""The terminal report: the verdict, findings, devices, transactions, buses, and what was not understood."""

from __future__ import annotations

import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from rich.console import Console
from rich.text import Text

from busscope.findings import wording
from busscope.findings.incidents import Incident, incidents, rows_of
from busscope.words import MS, counted, duration, hex_id, printable

STYLES = {"error": "bold red", "warning": "bold yellow", "info": "cyan", "ok": "bold green"}
_UNWRAPPED = 10_000


class Terminal(Console):
    """Standard output, which leaves a closed pipe to the caller."""

    def on_broken_pipe(self) -> None:
        raise BrokenPipeError


def print_report(summary: dict[str, Any], *, everything: bool = False) -> None:
    """Print about one screen, or with `everything` all there is."""
    _Report(summary, everything, Terminal(highlight=False)).print()


def _address(node: int) -> str:
    """Addresses beyond a byte are CAN ids, which people know in hex."""
    return str(node) if node < 256 else f"0x{node:X}"


class _Report:
    def __init__(self, summary: dict[str, Any], everything: bool, console: Console) -> None:
        self._summary, self._everything, self._console = summary, everything, console
        self._width = max(console.width, 60) if console.is_terminal else _UNWRAPPED
        self._several = len(summary["channels"]) > 1
        self._mixed = len({entry["protocol"] for entry in summary["protocols"]}) > 1
        self._place = wording.place_in(summary)
        self._shortened = False

    def print(self) -> None:
        summary = self._summary
        found = incidents(rows_of(summary))
        problems = sum(1 + len(incident.repeats) for incident in found if incident.lead.severity != "info")
        linked = problems < summary["counts"]["error"] + summary["counts"]["warning"]
        complete = len(summary["findings"]) == sum(summary["counts"].values())
        verdict = wording.verdict(summary) + (f", in {counted(problems, 'incident')}" if linked and complete else "")
        self._line(Text(), verdict, STYLES[summary["verdict"]])
        self._line(Text(), wording.overview(summary), "dim")
        self._findings(found)
        self._devices()
        self._transactions()
        self._buses()
        self._not_understood()
        if not complete:
            self._line(Text("\n"), "Only the first findings are listed; `busscope convert` writes them all.", "dim")
        elif self._shortened:
            self._line(Text("\n"), "--all lists everything; `busscope view` shows it on a timeline.", "dim")

    def _line(self, lead: Text, body: str, style: str = "", tail: str = "") -> None:
        """Print `body` after `lead`, wrapped under itself, with a dim `tail`."""
        indent = len(lead.plain.rpartition("\n")[2])
        body = printable(body)
        whole = f"{body}  [{tail}]" if tail else body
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

    def _table(self, rows: Sequence[Sequence[str]], limit: int, noun: str, right: Iterable[int] = ()) -> None:
        shown = [[printable(cell) for cell in row] for row in self._some(rows, limit)]
        widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
        for row in shown:
            cells = [(c.rjust if n in right else c.ljust)(widths[n]) for n, c in enumerate(row[:-1]) if widths[n]]
            self._line(Text("  " + "  ".join(cells) + "  " * bool(row[-1])), row[-1])
        if len(shown) < len(rows):
            self._line(Text("  "), f"… and {len(rows) - len(shown):,} more {noun}", "dim")

    def _findings(self, incidents: list[Incident]) -> None:
        if not incidents:
            return
        self._heading("Findings")
        shown: list[Incident] = []
        hidden: Counter[str] = Counter()
        per_kind: Counter[tuple[str, str]] = Counter()
        for incident in incidents:
            kind, severity = incident.lead.kind, incident.lead.severity
            per_kind[kind, severity] += 1
            room, each = (6, 1) if severity == "info" else (12, 4)
            if self._everything or len(incidents) <= 8 or (len(shown) < room and per_kind[kind, severity] <= each):
                shown.append(incident)
            else:
                hidden[f"{kind} ({severity})"] += incident.count
        width = max(len(self._place(incident.lead.time, incident.lead.frame)) for incident in shown)
        for incident in shown:
            self._incident(incident, width)
        if hidden:
            self._shortened = True
            self._line(Text("  "), "… and " + ", ".join(f"{n:,} {kind}" for kind, n in hidden.items()), "dim")

    def _incident(self, incident: Incident, width: int) -> None:
        (_, lead, extent), *rest = wording.outline(incident, self._place, None if self._everything else 4)
        severity = (f"{lead.severity:<7}", STYLES[lead.severity])
        start = Text.assemble("  ", severity, " ", self._place(lead.time, lead.frame).rjust(width), "  ")
        channel = printable(f"channel {lead.channel}") if self._several and lead.channel else ""
        protocol = lead.protocol if self._mixed and lead.node is not None else ""
        self._line(start, lead.summary, tail=", ".join(filter(None, (protocol, channel, extent))))
        for role, row, remark in rest:
            tail = f"at {self._place(row.time, row.frame)}" if role == "cause" else remark
            self._line(Text(f"{' ' * len(start)}{role}: ", "dim"), row.summary, tail=tail)
        self._shortened |= len(rest) < len(incident.causes) + len(incident.others)

    def _devices(self) -> None:
        troubles: dict[tuple[Any, ...], Counter[str]] = defaultdict(Counter)
        for finding in self._summary["findings"]:
            if finding["severity"] != "info":
                troubles[finding["channel"], finding["protocol"], finding["node"]][finding["severity"]] += 1
        rows = []
        for device in self._summary["devices"]:
            counts = troubles[device["channel"], device["protocol"], device["node"]]
            found = ", ".join(counted(counts[severity], severity) for severity in sorted(counts))
            place = (device["channel"] or "" if self._several else "", device["protocol"], _address(device["node"]))
            name = textwrap.shorten(device["name"], 1000 if self._everything else 44, placeholder="…")
            row = (*place, name, counted(device["frames"], "frame"), found or "ok")
            rows.append(((-counts["error"], -counts["warning"]), row))
        if rows:
            self._heading("Devices")
            self._table([row for _, row in sorted(rows, key=lambda entry: entry[0])], 9, "devices", right=(2, 4))

    def _transactions(self) -> None:
        rows = []
        for entry in sorted(self._summary["transactions"], key=lambda entry: -entry["count"]):
            outcome = wording.statuses(entry)
            if latency := entry["latency_ms"]:
                outcome += f"; median {duration(latency['median'] * MS)}, max {duration(latency['max'] * MS)}"
            rows.append((entry["protocol"], entry["operation"], outcome))
        if rows:
            self._heading("Transactions")
            self._table(rows, 6, "kinds")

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
        if rows:
            self._heading("Buses")
            self._table(rows, 8, "lines")

    def _not_understood(self) -> None:
        rows = []
        for channel, count, ids, hint in wording.unclaimed(self._summary):
            listed = self._some(ids, 4)
            which = ", ".join(listed) + (f" and {len(ids) - len(listed):,} more" if len(listed) < len(ids) else "")
            frames = counted(count, "frame")
            rows.append((channel, f"{frames}{f' on {which}' if which else ''}: {hint}"))
        if rows:
            self._heading("Not understood")
            self._table(rows, 4, "groups")
        if notes := wording.notes(self._summary):
            self._heading("Notes")
            self._table([("·", note) for note in notes], 4, "notes")
