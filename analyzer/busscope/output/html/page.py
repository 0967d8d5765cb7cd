"""Lays out the page."""

from __future__ import annotations

import json
from importlib.resources import files
from pathlib import Path
from typing import Any

from busscope.findings import wording
from busscope.findings.incidents import Incident, Story, rows_of
from busscope.output.html.charts import load_chart, timeline
from busscope.output.html.data import PageData
from busscope.output.html.markup import Markup, table, tag

MAX_BYTES = 4_500_000
_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">"""
)


def write_page(path: Path, summary: dict[str, Any], page_data: PageData) -> None:
    """Write the page, listing less of everything until it fits `MAX_BYTES`."""
    limit = 256
    while len(page := _page(summary, page_data, limit).encode(errors="replace")) > MAX_BYTES and limit > 1:
        limit //= 2
    path.write_bytes(page)


def _page(summary: dict[str, Any], page_data: PageData, limit: int) -> str:
    rows, place = rows_of(summary), wording.place_in(summary)
    story = Story(rows)
    problems, recording, ordinary = (each[:limit] for each in (story.problems, story.recording, story.ordinary))
    anchors = {row.event: each.lead.event for each in (*ordinary, *recording, *problems) for row in each.findings()}

    def entries(incidents: list[Incident]) -> list[Markup]:
        return [_incident(incident, page_data, place, limit) for incident in incidents]

    findings = entries(problems) or [tag("p", f"{wording.verdict(summary)}.")]
    if ordinary:
        findings.append(tag("details", tag("summary", f"{len(ordinary):,} for information"), entries(ordinary)))
    if unlisted := sum(summary["counts"].values()) - len(anchors):
        findings.append(tag("p", f"{unlisted:,} more findings are in the tables of busscope convert.", class_="dim"))
    sections = {
        "Problems": findings,
        "The recording": entries(recording),
        "Not checked": [tag("p", text) for text in wording.unchecked(summary)[:limit]],
        "Timeline": timeline(summary, rows, page_data, anchors, max(limit // 4, 1)),
        "Devices": _devices(summary, story, limit),
        "Transactions and latencies": _transactions(summary, limit),
        "Bus load": _load(summary, limit),
        "Protocols": _protocols(summary, limit),
        "Not understood": _unclaimed(summary, limit),
        "Notes": [tag("p", note) for note in wording.notes(summary)[:limit] if note != wording.UNTIMED],
    }
    body = tag(
        "body",
        tag("h1", wording.verdict(summary), class_=wording.verdict_tone(summary)),
        tag("p", wording.overview(summary), class_="dim"),
        tag("p", wording.checked(summary), class_="dim"),
        [
            [tag("h2", title, id=title.lower().replace(" ", "-")), content]
            for title, content in sections.items()
            if content
        ],
        tag("p", f"Made by busscope {summary['busscope']}. Times are seconds from the first frame.", class_="dim"),
    )
    return document(f"{wording.verdict(summary)}: {wording.overview(summary)}", body)


def document(title: str, body: Markup) -> str:
    style = Markup(files(__package__).joinpath("style.css").read_text("utf-8"))
    head = tag("head", _HEAD, tag("title", title), tag("style", style))
    return "<!doctype html>\n" + tag("html", head, body, lang="en")


def _incident(incident: Incident, page_data: PageData, place: wording.Place, limit: int) -> Markup:
    (_, lead, extent, _), *rest = wording.outline(incident, place, 8)
    facts = (place(lead.time, lead.frame), lead.channel, lead.protocol, lead.kind, extent)
    links = []
    for role, row, remark, _ in rest[: max(limit // 8, 8)]:
        where = place(row.time, row.frame)
        start = f"{role.capitalize()}, at {where}" if where else role.capitalize()
        links.append(tag("li", f"{start}: {row.summary} ", tag("span", remark, class_="dim")))
    excerpt, lines = page_data.excerpts.get(lead.event), []
    for number in sorted(page_data.lines.keys() & excerpt.frames if excerpt else ()):
        own = number == lead.frame
        lines.append(tag("div", f"{'▶' if own else ' '}{number:>9}  {page_data.lines[number]}", class_="own" * own))
    whose = "Frames" if lead.node is None else "The device's frames"
    return tag(
        "article",
        tag("p", tag("span", f"{wording.MARKS[incident.severity]} {incident.severity}", class_="badge"), lead.summary),
        tag("p", " · ".join(filter(None, facts)), class_="dim"),
        tag("ul", links) if links else None,
        tag("details", tag("summary", f"{whose} around it"), tag("div", lines, class_="frames")) if lines else None,
        id=f"finding-{lead.event}",
        class_=incident.severity,
    )


def _listed(header: tuple[str, ...], rows: list[tuple[Any, ...]], limit: int) -> list[Markup]:
    more = [tag("p", f"… and {len(rows) - limit:,} more.", class_="dim")] if len(rows) > limit else []
    return [table(header, rows[:limit]), *more] if rows else []


def _devices(summary: dict[str, Any], story: Story, limit: int) -> list[Markup]:
    def details(device: dict[str, Any]) -> Markup | None:
        items = list(device["details"].items())[:24]
        lines = [tag("div", f"{k}: {v if isinstance(v, str) else json.dumps(v, ensure_ascii=False)}") for k, v in items]
        return tag("details", tag("summary", "Identity and configuration"), lines) if lines else None

    rows = [
        (
            *(device["channel"], device["protocol"], wording.address(device["node"]), device["name"], device["frames"]),
            *(tag("span", status, class_=f"badge {device['status']}"), details(device)),
        )
        for device, status in wording.devices(summary, story)
    ]
    return _listed(("Channel", "Protocol", "Node", "Name", "Frames", "Verdict", ""), rows, limit)


def _transactions(summary: dict[str, Any], limit: int) -> list[Markup]:
    rows = [
        (
            *(entry["protocol"], entry["operation"], entry["count"], wording.statuses(entry)),
            *((entry["latency_ms"] or {}).get(figure) for figure in ("min", "median", "p95", "max")),
        )
        for entry in summary["transactions"]
    ]
    return _listed(("Protocol", "Operation", "Count", "Outcome", "Min ms", "Median", "95 %", "Max"), rows, limit)


def _load(summary: dict[str, Any], limit: int) -> list[Markup]:
    content = []
    for channel in summary["channels"][: max(limit // 8, 1)]:
        if load := channel["reports"].get("can", {}).get("load"):
            peak = "" if load["peak_percent"] is None else f", busiest second {load['peak_percent']:.1f} %"
            content.append(tag("p", f"{channel['name']}: mean {load['mean_percent']:.1f} %{peak}"))
            content += [load_chart(channel["name"], load)] if load["peaks_percent"] else []
    return content or [
        tag("p", "Not known. It needs a CAN log with times, and the bit rate (--bitrate).", class_="dim")
    ]


def _protocols(summary: dict[str, Any], limit: int) -> list[Markup]:
    keys = ("channel", "protocol", "ids", "frames")
    rows = [(*(entry[key] for key in keys), "; ".join(entry["evidence"])) for entry in summary["protocols"]]
    return _listed(("Channel", "Protocol", "Ids", "Frames", "Evidence"), rows, limit)


def _unclaimed(summary: dict[str, Any], limit: int) -> list[Markup]:
    rows = [(channel, frames, " ".join(ids), hint) for channel, frames, ids, hint in wording.unclaimed(summary)]
    return _listed(("Channel", "Frames", "Ids", "What would help"), rows, limit)
