"""The page of a comparison: the differences, and the two recordings side by side."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from busscope.batch import FD_LENGTHS
from busscope.comparing.comparison import Comparison, headline, sides
from busscope.comparing.ids import sent, title
from busscope.comparing.profile import Bus, Message
from busscope.findings.wording import MARKS
from busscope.output.html.markup import Markup, table, tag
from busscope.output.html.page import document

_MOST_DIFFERENCES, _MOST_IDS, _MOST_BYTES = 500, 1000, 16_000
_KEY = (
    "Bytes are numbered from 0, and bit 0 is the lowest. A byte shows its value, both values if it has two, or ·· if "
    "it has more; point at it for its bits. Marked bytes differ."
)


def write_comparison(path: Path, comparison: Comparison) -> None:
    summary = comparison.summary
    found = summary["differences"]
    body: list[Any] = [
        tag("h1", headline(summary), class_=found[0]["severity"] if found else "ok"),
        [tag("p", tag("b", f"{label} "), text, class_="dim") for label, text in sides(summary)],
    ]
    if found:
        body += [tag("h2", "Differences"), _differences(found, len(summary["channels"]) > 1)]
    if summary["notes"]:
        body += [tag("h2", "Notes"), [tag("p", note) for note in summary["notes"]]]
    entries = defaultdict(list)
    for entry in (*summary["missing"], *summary["new"], *summary["changed"]):
        entries[entry["channel"], entry["id"], entry["extended"]].append(entry)
    buses = list(comparison._buses())[:64]
    for good, bad in buses:
        names = dict.fromkeys(bus.name for bus in (good, bad) if bus)
        body += [tag("h2", f"Side by side: {' and '.join(names)}"), _ids(good, bad, entries, found, len(buses))]
    body += [tag("p", _KEY, class_="dim"), tag("p", f"Made by busscope {summary['busscope']}.", class_="dim")]
    path.write_bytes(document(headline(summary), tag("body", body)).encode(errors="replace"))


def _differences(found: list[dict[str, Any]], several: bool) -> list[Markup]:
    rows = [
        (
            tag(
                "span",
                f"{MARKS[each['severity']]} {each['what'].replace('good_', '')}",
                class_=f"badge {each['severity']}",
                id=f"d{n}",
            ),
            (f"{each['channel']}: " if several and each["channel"] else "") + each["summary"],
            *(
                tag("div", [tag("div", text) for text in each[side].split("; ")], class_="side")
                for side in ("good", "bad")
            ),
        )
        for n, each in enumerate(found[:_MOST_DIFFERENCES])
    ]
    more = [tag("p", f"… and {len(found) - len(rows):,} more.", class_="dim")] * (len(found) > len(rows))
    return [table(("", "Most telling first", "Good", "Bad"), rows), *more]


def _ids(
    good: Bus | None, bad: Bus | None, entries: dict[Any, list[Any]], found: list[dict[str, Any]], buses: int
) -> list[Markup]:
    """The ids that differ come first."""
    channel = (bad or good or Bus("")).name
    known = {key: (message, bus) for bus in (good, bad) if bus for key, message in bus.messages.items()}
    own = {key: entries.get((channel, m.id, m.extended), []) for key, (m, _) in known.items()}
    keys = sorted(known, key=lambda key: (own[key][0]["difference"] if own[key] else len(found), known[key][0].id))
    rows, room = [], _MOST_BYTES // buses
    for key in keys[: _MOST_IDS // buses]:
        masks = [
            each["details"][k]
            for each in own[key]
            if "share" in each["details"]
            for k in each["details"].keys() & {"mask", "set", "clear"}
        ]
        marked = {place for mask in masks for place, bits in enumerate(bytes.fromhex(mask)) if bits}
        cells: list[object] = []
        for bus in (good, bad):
            message = bus.messages.get(key) if bus else None
            payload = _payload(message, marked) if message and room > 0 else []
            room -= len(payload)
            cells += [sent(message, bus), tag("span", payload, class_="bytes")] if message and bus else ["absent", None]
        first = {each["what"].replace("good_", ""): each["difference"] for each in reversed(own[key])}
        links = [tag("a", what, href=f"#d{n}", class_=f"badge {found[n]['severity']}") for what, n in first.items()]
        rows.append((title(*known[key]).removeprefix("Id "), *cells, tag("span", links[::-1])))
    more = [tag("p", f"… and {len(keys) - len(rows):,} more ids.", class_="dim")] * (len(keys) > len(rows))
    return [table(("Id", "Good", "", "Bad", "", "Differs in"), rows), *more]


def _payload(message: Message, marked: set[int]) -> list[Markup]:
    cells = []
    size = FD_LENGTHS[int(np.flatnonzero(message.lengths.counts)[-1])]
    for place, counts in enumerate(message.payloads.values.counts[:size] if message.payloads else ()):
        values = np.flatnonzero(counts)
        ones, zeros = np.bitwise_or.reduce(values), np.bitwise_or.reduce(~values)
        bits = "".join("x" if (ones & zeros) >> bit & 1 else str(ones >> bit & 1) for bit in range(7, -1, -1))
        text = "/".join(f"{value:02X}" for value in values) if len(values) <= 2 else "··"
        cells.append(tag("mark" if place in marked else "span", text, title=f"byte {place}: {bits}"))
    return cells
