"""What a run checked and what it could not, so that the verdict claims no more than that."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from busscope.dissect.host import Where
from busscope.engine.core import Engine
from busscope.findings.wording import percent, some
from busscope.words import counted


def coverage(engine: Engine, summary: Mapping[str, Any]) -> dict[str, Any]:
    """The summary's `coverage`, from its other keys."""
    undecoded = engine.counts.undecoded(engine.claims.seen)
    decoded = 1 - int(undecoded.sum()) / engine.frames if engine.frames else 0.0
    checked, unchecked = list(_checked(engine, summary)), list(_unchecked(engine, summary, decoded))
    for name, judge in sorted(engine.results.judges.items()):
        where = f" on channel {name}" * (len(engine.buses) > 1)
        checked += [(topic, text + where) for topic, text in judge.checked()]
        unchecked += [(topic, text + where, advice) for topic, text, advice in judge.unchecked()]
    for reviewer in engine.results.reviewers:
        checked += reviewer.checked()
        unchecked += reviewer.unchecked()
    return {
        "decoded": decoded,
        "checked": [{"topic": topic, "text": text} for topic, text in checked],
        "unchecked": [{"topic": topic, "text": text, "help": advice} for topic, text, advice in unchecked],
    }


def _checked(engine: Engine, summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if timed := len(_timed_ids(summary)):
        yield "timing", f"the timing of {counted(timed, 'cyclic id')}"
    on_buses = {
        entry["protocol"] for entry in summary["protocols"] if not engine.buses[entry["channel"]].channel.groups
    }
    if protocols := sorted(on_buses - {"dbc"}):
        yield "protocols", f"the rules of {some(protocols, len(protocols))}"
    if count := sum(entry["count"] for entry in summary["transactions"]):
        yield "transactions", counted(count, "transaction")
    if any(channel["reports"].get("can", {}).get("load") for channel in summary["channels"]):
        yield "load", "the bus load"


def _unchecked(engine: Engine, summary: Mapping[str, Any], decoded: float) -> Iterator[tuple[str, str, str | None]]:
    if summary["frames"] and decoded < 1:
        which = f"{percent(1 - decoded)} of the frames" if decoded else "all frames"
        serial = bool(summary["unclaimed"]) and all(entry["id"] is None for entry in summary["unclaimed"])
        advice = "--protocol NAME" if serial else "a database (--dbc, --eds) or a good machine's log (--baseline)"
        if not serial and engine.plugins.has_baseline:
            advice = "a database (--dbc, --eds)"
        yield "contents", f"the contents of {which}, which were not decoded", advice
    if any(entry["protocol"] == "dbc" for entry in summary["protocols"]):
        yield "values", "a database's values, beyond any [[checks]] of the project file", None
    if names := [name for name, bus in engine.buses.items() if bus.channel.groups]:
        yield "bus", f"the bus behind {some(names)}: the file holds signals, not frames", "a log of the frames"
    if not all(channel["timed"] for channel in summary["channels"]):
        yield "timing", "timing, as the log has no times", "a log with times"
    timed, channels = _timed_ids(summary), {channel["name"] for channel in summary["channels"] if channel["timed"]}
    ids = {(e["channel"], e["id"], e["extended"]) for e in summary["unclaimed"] if e["channel"] in channels}
    if count := sum(can_id is not None for _, can_id, _ in ids - timed):
        yield "timing", f"the timing of {counted(count, 'unknown id')} with no steady period", None
    if names := [device["name"] for device in summary["devices"] if device["status"] == "unheard"]:
        yield "devices", f"{some(names)}: spoken to but never heard", "a log with both directions"


def _timed_ids(summary: Mapping[str, Any]) -> set[tuple[str, int, bool]]:
    return {
        (channel["name"], cycle["id"], cycle["extended"])
        for channel in summary["channels"]
        for cycle in channel["reports"].get("can", {}).get("cyclic_ids", ())
    }


def judged_devices(engine: Engine, summary: Mapping[str, Any], unanswered: Counter[Where]) -> dict[Where, bool]:
    """The devices that were heard, and whether any of their frames was decoded or timed.

    A tracker may give a request the node that it goes to, as on a Modbus line. `unanswered` counts such requests.
    """
    counts, timed = engine.counts, _timed_ids(summary)
    judged = {where: True for where, count in counts.relabelled().items() if count > unanswered[where]}
    undecoded = counts.undecoded(engine.claims.seen)
    for key, where in counts.senders(engine.claims.seen):
        seen = engine.claims.seen[key]
        checked = bool(counts.per_key[key] > undecoded[key]) or (seen.channel, seen.id, seen.extended) in timed
        judged[where] = checked or judged.get(where, False)
    return judged
