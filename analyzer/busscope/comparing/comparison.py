"""`compare`: two recordings in, their differences out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import TYPE_CHECKING, Any

from busscope import __version__
from busscope.analysis import read_filter
from busscope.comparing.baseline import UNRELATED, Baseline
from busscope.comparing.difference import Difference
from busscope.comparing.differences import differences
from busscope.comparing.habits import Habits
from busscope.comparing.ids import missing
from busscope.comparing.profile import Bus, Message, Profile, Sighting, paired, related
from busscope.comparing.reading import Examined, Watch, examine
from busscope.comparing.traffic import MOST_PAYLOADS
from busscope.errors import ConfigError
from busscope.findings import wording
from busscope.findings.incidents import Incident, Story, details_of, rows_of
from busscope.options import Options
from busscope.words import SECOND, counted

if TYPE_CHECKING:
    import pandas as pd

    from busscope.filtering import Filter

_FILTERED = ("channel", "id", "extended", "protocol", "node")
_EXTENT = ("logs", "frames", "start", "duration_s", "verdict")


@dataclass(frozen=True, slots=True, repr=False)
class Comparison:
    """What `busscope.compare` found."""

    summary: dict[str, Any]
    """What `busscope compare --json` prints."""
    _good: Profile
    _bad: Profile

    def __repr__(self) -> str:
        return f"<busscope.Comparison {headline(self.summary)}>"

    @property
    def missing(self) -> list[dict[str, Any]]:
        """An entry for each id that only the good recording has."""
        return list(self.summary["missing"])

    @property
    def new(self) -> list[dict[str, Any]]:
        """An entry for each id that only the bad recording has."""
        return list(self.summary["new"])

    @property
    def changed(self) -> list[dict[str, Any]]:
        """An entry for each other difference and each id that it is about."""
        return list(self.summary["changed"])

    @property
    def differences(self) -> pd.DataFrame:
        """One row per difference, the most telling first."""
        import pandas as pd

        columns = "what", "severity", "channel", "protocol", "node", "ids", "summary", "good", "bad", "at_s", "details"
        return pd.DataFrame(self.summary["differences"], columns=columns).astype({"node": "Int32"})

    def _buses(self) -> Iterator[tuple[Bus | None, Bus | None]]:
        for pair in self.summary["channels"]:
            yield self._good.get(pair["good"]), self._bad.get(pair["bad"])


def headline(summary: Mapping[str, Any]) -> str:
    clear = sum(each["severity"] != "info" for each in summary["differences"])
    slight = len(summary["differences"]) - clear
    if clear:
        return counted(clear, "clear difference") + (f" and {counted(slight, 'lesser one')}" if slight else "")
    return f"No clear difference, but {counted(slight, 'lesser one')}" if slight else "No differences found"


def sides(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """What was read."""
    read = [*(("Good", each) for each in summary["good"]), ("Bad", summary["bad"] | {"filter": summary["filter"]})]
    return [(label, wording.overview(each)) for label, each in read]


def compared(good: Sequence[Any], bad: Sequence[Any], options: Options, watch: Watch | None = None) -> Comparison:
    """The recordings of `options.baseline` are further good ones."""
    narrow = read_filter(options.filter)
    if narrow and (others := {each.name for each in narrow.comparisons()}.difference(_FILTERED)):
        raise ConfigError(f"compare can be filtered by {wording.some(_FILTERED, 9)}, not by {min(others)!r}")
    if "-" in good and "-" in bad:
        raise ConfigError("only one of the two logs can be standard input")
    known = [examine(logs, options, watch) for logs in (good, *([str(path)] for path in options.baseline))]
    other, baseline = examine(bad, options, watch), Baseline.of(known)
    pairs = paired(baseline.profile, other.profile)
    found = [*differences(baseline.profile, other.profile), *_findings(baseline, known[0], other, pairs)]
    found.sort(key=lambda each: -each.weight)
    entries = [(each, list(_entries(each, other.profile))) for each in found]
    if narrow:
        entries = [(each, kept) for each, own in entries if (kept := _kept(own, narrow))]
    lists: dict[str, list[dict[str, Any]]] = {"missing": [], "new": [], "changed": []}
    for number, (each, own) in enumerate(entries):
        lists.get(each.what, lists["changed"]).extend(entry | {"difference": number} for entry in own)
    channels = [{"good": pairs.get(name), "bad": name} for name in other.profile]
    channels += [{"good": name, "bad": None} for name in baseline.profile if name not in pairs.values()]
    summary = {
        "busscope": __version__,
        "good": [{key: each.summary[key] for key in _EXTENT} for each in known],
        "bad": {key: other.summary[key] for key in _EXTENT},
        "filter": options.filter,
        "channels": channels,
        "differences": [_describe(each, other) for each, _ in entries],
        **lists,
        "notes": [*baseline.notes, *_notes(baseline.profile, other, pairs)],
    }
    return Comparison(summary, baseline.profile, other.profile)


def _findings(baseline: Baseline, good: Examined, bad: Examined, pairs: dict[str, str]) -> Iterator[Difference]:
    """The problems of the bad recording that the good ones lack, and the faults that only the good one reports."""
    for incident in _unusual(bad, baseline.habits, baseline.profile, pairs):
        yield _of_incident(incident, bad, (80 if incident.severity == "error" else 71) + 8 * incident.reported)
    habits = Habits()
    habits.add(bad.summary, {})
    for incident in _unusual(good, habits, bad.profile, {theirs: ours for ours, theirs in pairs.items()}):
        if incident.reported:
            gone = _of_incident(incident, bad, 33)
            summary, at = f"Only in the good log: {gone.summary}", Sighting(_origin(bad), None)
            channel = next((ours for ours, theirs in pairs.items() if theirs == gone.channel), gone.channel)
            yield replace(gone, summary=summary, good=gone.bad, bad=gone.good, firm=False, at=at, channel=channel)


def _unusual(examined: Examined, habits: Habits, known: Profile, pairs: dict[str, str]) -> list[Incident]:
    origin = _origin(examined)
    rows = [
        row._replace(time=row.time + origin, end=None if row.end is None else row.end + origin)
        for row in rows_of(examined.summary)
    ]
    usual = habits.usual(rows, known, examined.profile, pairs)
    return Story(row for row in rows if row.event not in usual).problems


def _of_incident(incident: Incident, bad: Examined, weight: float) -> Difference:
    lead, more = incident.lead, len(incident.alike)
    summary = lead.summary + (f" (and {more:,} more like it)" if more else "")
    details = {"code": lead.code, **details_of(lead.details)}
    subject = lead.kind.replace("_", " ").capitalize()
    at, place = Sighting(lead.time, lead.frame), (lead.protocol, lead.node)
    return Difference(
        "finding",
        subject,
        summary,
        "none",
        lead.summary,
        weight,
        True,
        at,
        *place,
        details=details,
        channel=lead.channel or "",
    )


def _origin(examined: Examined) -> int:
    """The time of its first frame."""
    firsts = [bus.first for bus in examined.profile.values() if bus.first.frame is not None]
    return min(firsts, key=lambda first: first.frame or 0).time if firsts else 0


def _describe(each: Difference, bad: Examined) -> dict[str, Any]:
    return {
        "what": each.what,
        "severity": "warning" if each.firm else "info",
        **{name: getattr(each, name) for name in ("channel", "protocol", "node", "subject", "summary", "good", "bad")},
        "ids": [message.id for message in each.messages],
        "at_s": (each.at.time - _origin(bad)) / SECOND if bad.summary["start"] else None,
        "frame": each.at.frame,
        "details": each.details,
    }


def _entries(each: Difference, bad: Profile) -> Iterator[dict[str, Any]]:
    for message in each.messages or _shown_by(each, bad.get(each.channel) or Bus("")):
        place = {name: getattr(message, name) for name in ("id", "extended", "protocol", "node")}
        yield {"channel": each.channel, **place, "what": each.what, "summary": each.summary, "details": each.details}


def _shown_by(each: Difference, bus: Bus) -> list[Message]:
    """The id that it names, or else the lowest that its device sends. What is about a whole bus has none."""
    own = [m for m in bus.messages.values() if (m.protocol or "can", m.node) == (each.protocol, each.node)]
    name, can_id = str(each.details.get("name")).partition(".")[0], each.details.get("id")
    named = [m for m in own if m.title == name] or [m for m in bus.messages.values() if m.id == can_id]
    return sorted(named or (own if each.node is not None else []), key=lambda m: (not m.device, m.id))[:1]


def _kept(entries: list[dict[str, Any]], narrow: Filter) -> list[dict[str, Any]]:
    import pyarrow as pa

    from busscope.output.arrays import column
    from busscope.output.schemas import SCHEMAS

    kinds = SCHEMAS["frames"]
    table = pa.table({name: column(kinds.field(name).type, [entry[name] for entry in entries]) for name in _FILTERED})
    return list(compress(entries, narrow.mask("frames", table)))


def _notes(good: Profile, other: Examined, pairs: dict[str, str]) -> Iterator[str]:
    bad = other.profile
    if not related(good, bad):
        yield UNRELATED
    if any(entry["kind"] == "log_damaged" for entry in other.summary["kinds"]):
        yield f"{other.name} is damaged; only what is readable was compared"
    if not all(bus.timed for bus in (*good.values(), *bad.values())):
        yield "A log has no times, so rates and latencies were not compared"
    for ours, theirs in pairs.items():
        if rare := sum(key not in bad[ours].messages for key in good[theirs].messages) - sum(
            len(each.messages) for each in missing(good[theirs], bad[ours])
        ):
            where = f" on {ours}" * (len(bad) > 1)
            yield f"{counted(rare, 'id')} only in the good log{where}: too rare to count as missing"
    if max(sum(len(bus.messages) for bus in profile.values()) for profile in (good, bad)) >= MOST_PAYLOADS:
        yield f"The undecoded payloads of only the first {MOST_PAYLOADS - 1:,} ids were compared"
