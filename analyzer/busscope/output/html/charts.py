"""The page's two drawings, as inline SVG: the timeline and the bus load."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

from busscope.dissect.records import SEVERITIES
from busscope.engine.states import StateRow
from busscope.output.digest import Finding, when
from busscope.output.html.data import Lane, PageData
from busscope.output.html.markup import Markup, tag
from busscope.words import SECOND

_LEFT, _WIDTH, _ROW, _TOP = 230, 860, 44, 22
MARKS = {"error": "✖", "warning": "▲", "info": "●"}
_MAIN_STATES = ("status", "state", "nmt", "outputs", "mode", "controller")


class _Axis:
    def __init__(self, start: float, stop: float) -> None:
        self.start, self.stop = start, max(stop, start + 0.001)

    def x(self, seconds: float) -> float:
        share = (seconds - self.start) / (self.stop - self.start)
        return round(_LEFT + _WIDTH * min(max(share, 0), 1), 1)

    def drawing(self, height: int, label: str, *content: object) -> Markup:
        rough = (self.stop - self.start) / 10
        step = next(s for m in (1, 2, 5, 10) if (s := m * 10 ** math.floor(math.log10(rough))) >= rough)
        grid = []
        for n in range(math.ceil(self.start / step), math.floor(self.stop / step) + 1):
            x = self.x(n * step)
            grid.append(tag("line", x1=x, x2=x, y1=_TOP - 4, y2=height, class_="grid"))
            grid.append(tag("text", f"{n * step:g} s", x=x, y=12, class_="tick"))
        box = f"0 0 {_LEFT + _WIDTH + 30} {height + 4}"
        return tag("div", tag("svg", grid, *content, viewBox=box, role="img", aria_label=label), class_="scroll")


def _label(text: str, y: float) -> Markup:
    return tag("text", text if len(text) <= 34 else text[:33] + "…", tag("title", text), x=0, y=y, class_="lane")


def _steps(points: list[tuple[float, float, float]], base: float) -> Markup:
    """Bars from (left, right, height), as one path. Built from numbers alone, so it needs no escaping."""
    path = "".join(f"M{left} {base}v-{height:.1f}H{right}V{base}z" for left, right, height in points)
    return Markup(f'<path class="density" d="{path}"/>')


def _lane(channel: str | None, protocol: str | None, node: int | None) -> Lane:
    return (channel, None, None) if node is None else (channel, protocol, node)


def timeline(summary: dict[str, Any], page_data: PageData, anchors: Mapping[int, int], limit: int) -> list[Markup]:
    """One lane per device, the troubled first. `anchors` maps a finding to the entry that its mark links to."""
    width = page_data.bin_width / SECOND
    bins = [place for counts in page_data.density.values() for place in counts]
    if not bins or not summary["start"]:
        return [tag("p", "The recording has no timed frames.")]
    axis = _Axis(min(bins) * width, (max(bins) + 1) * width)
    names = {(d["channel"], d["protocol"], d["node"]): f"{d['protocol']} · {d['name']}" for d in summary["devices"]}
    findings: dict[Lane, list[Finding]] = defaultdict(list)
    for finding in summary["findings"]:
        findings[_lane(finding["channel"], finding["protocol"], finding["node"])].append(finding)
    spans: dict[Lane, list[StateRow]] = defaultdict(list)
    for span in page_data.spans:
        spans[_lane(*span[:3])].append(span)

    def order(lane: Lane) -> tuple[int, str, str, int]:
        worst = max((SEVERITIES.index(finding["severity"]) for finding in findings.get(lane, ())), default=0)
        return -worst, lane[0] or "", lane[1] or "", lane[2] or 0

    lanes = sorted(page_data.density.keys() | findings.keys(), key=order)
    rows = []
    for n, lane in enumerate(lanes[:limit]):
        base, counts = _TOP + (n + 1) * _ROW - 15, page_data.density.get(lane, Counter())
        name = names.get(lane) or (f"{lane[0]} · bus" if lane[0] else "recording")
        name = f"{lane[0]} · {name}" if lane in names and len(summary["channels"]) > 1 else name
        peak = max(counts.values(), default=1)
        bars = [(axis.x(b * width), axis.x((b + 1) * width), 2 + 14 * count / peak) for b, count in counts.items()]
        own = findings.get(lane, [])
        rows.append([_label(name, base), _steps(bars, base), _states(spans[lane], own, axis, base, page_data.origin)])
        rows.append([_marks(own, axis, base, anchors)])
    legend = "Bars: traffic. Strip: a state. ✖ error, ▲ warning, ● info; a line shows how long."
    more = f" {len(lanes) - limit:,} more devices are left out." if len(lanes) > limit else ""
    drawing = axis.drawing(_TOP + min(len(lanes), limit) * _ROW, "Timeline per device", rows)
    return [drawing, tag("p", legend + more, class_="dim")]


def _states(spans: list[StateRow], findings: list[Finding], axis: _Axis, base: int, origin: int) -> list[Markup]:
    """The state variable that changed with the worst finding, else the main one, else the one that changes most."""
    began = {round(f["at_s"], 5): f["severity"] for f in reversed(findings) if f["severity"] != "info"}
    tones = {span: began.get(round((span.start - origin) / SECOND, 5), "info") for span in spans}
    changes, worst = Counter(span.variable for span in spans), Counter[str]()
    for span, tone in tones.items():
        worst[span.variable] = max(worst[span.variable], SEVERITIES.index(tone))
    main = max(changes, key=lambda name: (worst[name], name in _MAIN_STATES, changes[name], name), default=None)
    strips: dict[float, Markup] = {}
    for span in sorted((span for span in spans if span.variable == main), key=lambda span: span.start):
        left = axis.x((span.start - origin) / SECOND)
        size = round(max(axis.x(axis.stop if span.end is None else (span.end - origin) / SECOND) - left - 1, 1), 1)
        words = f"{span.variable}: {span.state}{' (inferred)' * span.inferred}"
        text = next((text for text in (words, span.state) if 5.5 * len(text) + 6 < size), None)
        strips[left // 2] = tag(
            "g",
            tag("title", words),
            tag("rect", x=left, y=base + 1, width=size, height=11),
            tag("text", text, x=left + 3, y=base + 10) if text else None,
            class_="state" if tones[span] == "info" else f"state {tones[span]}",
        )
    return list(strips.values())


def _marks(findings: list[Finding], axis: _Axis, base: int, anchors: Mapping[int, int]) -> list[Markup]:
    marks: dict[float, Markup] = {}
    for finding in findings:  # worst first, so the worst keeps a crowded place
        left, severity = axis.x(finding["at_s"]), finding["severity"]
        if left // 8 not in marks:
            right = axis.x(axis.stop if finding["end"] is None else finding["at_s"] + finding["duration_s"])
            line = tag("line", x1=left, x2=right, y1=base - 21, y2=base - 21) if right > left + 4 else None
            glyph = tag("text", MARKS[severity], x=left, y=base - 17)
            title = tag("title", f"{when(finding)}: {finding['summary']}")
            link = f"#finding-{anchors[finding['event']]}" if finding["event"] in anchors else "#findings"
            marks[left // 8] = tag("a", title, line, glyph, href=link, class_=f"mark {severity}")
    return list(marks.values())[::-1]


def load_chart(channel: str, load: dict[str, Any]) -> Markup:
    step, peaks = load["step_s"], load["peaks_percent"]
    axis, base = _Axis(0, step * len(peaks)), _TOP + 100
    bars = [(axis.x(n * step), axis.x((n + 1) * step), min(peak, 100)) for n, peak in enumerate(peaks)]
    scale = [
        [
            tag("line", x1=_LEFT, x2=_LEFT + _WIDTH, y1=base - percent, y2=base - percent, class_="grid"),
            tag("text", f"{percent} %", x=_LEFT - 24, y=base - percent + 4, class_="tick"),
        ]
        for percent in (0, 50, 100)
    ]
    return axis.drawing(base + 4, "Bus load", _label(channel, base - 46), scale, _steps(bars, base))
