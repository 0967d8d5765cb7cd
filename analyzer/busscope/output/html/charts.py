"""The page's two drawings, as inline SVG: the timeline and the bus load."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

from busscope.dissect.records import SEVERITIES
from busscope.engine.results import EventRow
from busscope.engine.states import StateRow
from busscope.findings.lanes import Lane, importance, tone
from busscope.findings.wording import MARKS
from busscope.output.html.data import PageData
from busscope.output.html.markup import Markup, tag
from busscope.words import SECOND

_LEFT, _WIDTH, _ROW, _TOP = 230, 860, 44, 22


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


def timeline(
    summary: dict[str, Any], rows: list[EventRow], page_data: PageData, anchors: Mapping[int, int], limit: int
) -> list[Markup]:
    """One lane per device, the troubled first. `anchors` maps a finding to the entry that its mark links to."""
    width = page_data.bin_width / SECOND
    bins = [place for counts in page_data.density.values() for place in counts]
    if not bins or not summary["start"]:
        return [tag("p", "The recording has no timed frames.")]
    axis = _Axis(min(bins) * width, (max(bins) + 1) * width)
    names = {Lane(d["channel"], d["protocol"], d["node"]): f"{d['protocol']} · {d['name']}" for d in summary["devices"]}
    findings: dict[Lane, list[EventRow]] = defaultdict(list)
    for row in rows:
        findings[Lane.of(row.channel, row.protocol, row.node)].append(row)
    spans: dict[Lane, list[StateRow]] = defaultdict(list)
    for span in page_data.spans:
        spans[Lane.of(*span[:3])].append(span)
    worst = {lane: max(SEVERITIES.index(row.severity) for row in own) for lane, own in findings.items()}
    lanes = sorted(page_data.density.keys() | findings.keys(), key=lambda lane: lane.rank(worst.get(lane, 0)))
    drawn = []
    for n, lane in enumerate(lanes[:limit]):
        base, counts = _TOP + (n + 1) * _ROW - 15, page_data.density.get(lane, Counter())
        name = names.get(lane) or lane.name()
        name = f"{lane.channel} · {name}" if lane.protocol and len(summary["channels"]) > 1 else name
        peak = max(counts.values(), default=1)
        bars = [(axis.x(b * width), axis.x((b + 1) * width), 2 + 14 * count / peak) for b, count in counts.items()]
        drawn.append([_label(name, base), _steps(bars, base), _states(spans[lane], axis, base, page_data.origin)])
        drawn.append([_marks(findings[lane], axis, base, anchors)])
    legend = "Bars: traffic. Strip: a state. ✖ error, ▲ warning, • info; a line shows how long."
    more = f" {len(lanes) - limit:,} more devices are left out." if len(lanes) > limit else ""
    drawing = axis.drawing(_TOP + min(len(lanes), limit) * _ROW, "Timeline per device", drawn)
    return [drawing, tag("p", legend + more, class_="dim")]


def _states(spans: list[StateRow], axis: _Axis, base: int, origin: int) -> list[Markup]:
    variables = {span.variable for span in spans}
    main = min(variables, key=lambda v: importance(v, (s.state for s in spans if s.variable == v)), default=None)
    strips: dict[float, Markup] = {}
    for span in sorted((span for span in spans if span.variable == main), key=lambda span: span.start):
        left = axis.x((span.start - origin) / SECOND)
        size = round(max(axis.x(axis.stop if span.end is None else (span.end - origin) / SECOND) - left - 1, 1), 1)
        words = f"{span.variable}: {span.state}{' (inferred)' * span.inferred}"
        text = next((text for text in (words, span.state) if 5.5 * len(text) + 6 < size), None)
        box = tag("rect", x=left, y=base + 1, width=size, height=11)
        label = tag("text", text, x=left + 3, y=base + 10) if text else None
        look = f"state {tone(span.variable, span.state) or ''}"
        strips[left // 2] = tag("g", tag("title", words), box, label, class_=look)
    return list(strips.values())


def _marks(rows: list[EventRow], axis: _Axis, base: int, anchors: Mapping[int, int]) -> list[Markup]:
    marks: dict[float, Markup] = {}
    for row in rows:  # worst first, so the worst keeps a crowded place
        if (left := axis.x(row.time / SECOND)) // 8 not in marks:
            right = axis.x(axis.stop if row.end is None else row.end / SECOND)
            line = tag("line", x1=left, x2=right, y1=base - 21, y2=base - 21) if right > left + 4 else None
            glyph = tag("text", MARKS[row.severity], x=left, y=base - 17)
            title = tag("title", f"{row.time / SECOND:.3f} s: {row.summary}")
            link = f"#finding-{anchors[row.event]}" if row.event in anchors else "#findings"
            marks[left // 8] = tag("a", title, line, glyph, href=link, class_=f"mark {row.severity}")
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
