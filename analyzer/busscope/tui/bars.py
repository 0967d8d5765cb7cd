"""The one-line bars: the verdict above, the views' tabs between, the keys and the prompt below."""

from __future__ import annotations

from textual import events

from busscope.dissect.records import SEVERITIES
from busscope.findings.wording import verdict, verdict_tone
from busscope.tui import text as look
from busscope.tui.pane import Pane
from busscope.tui.text import ACCENT, BACK, BRIGHT, DIM, PANEL, RULE, Line, mark, spread, styled, width_of
from busscope.words import counted, duration

_BAR = 12


def _progress(verb: str, share: float | None) -> Line:
    if share is None:
        return [styled(f" {verb}… ", ACCENT)]
    done = round(min(share, 1) * _BAR)
    return [
        styled(f" {verb} ", DIM),
        styled("━" * done, ACCENT),
        styled("─" * (_BAR - done), RULE),
        styled(f" {share:.0%} "),
    ]


class Header(Pane):
    back = PANEL

    def _verdict(self, width: int) -> Line:
        loader, snapshot, line = self.window.loader, self.model.snapshot, []
        story, summary = snapshot.findings.story, self.model.summary
        for severity in (2, 1):
            if count := sum(problem.severity == SEVERITIES[severity] for problem in story.problems):
                text = f" {counted(count, SEVERITIES[severity])}  "
                line += [mark(severity), styled(text, look.SEVERITY_COLOURS[severity])]
        if loader.error:
            line.append(styled("incomplete  ", look.ERROR, bold=True))
        elif not line and summary and snapshot is loader.store.snapshot:
            text, clean = verdict(summary), verdict_tone(summary) == "ok"
            if summary["incidents"]:  # a folder without them in its events table
                text += " in the summary"
            elif not clean and len(text) > width - 40:
                text = "Only partly judged; see ?"
            line = [styled(f"{'✔ ' * clean}{text}  ", look.GOOD if clean else look.TEXT)]
        flawed = any(incident.severity != "info" for incident in story.recording)
        return [*line, styled("flawed recording  " * flawed, DIM)]

    def draw(self, width: int, height: int) -> list[Line]:
        loader, snapshot, selector = self.window.loader, self.model.snapshot, self.window.selector
        outcome = self._verdict(width)
        state: Line = []
        if selector.share < 1:
            state = _progress("filtering", selector.share)
        elif loader.live:
            word, colour = ("● LIVE", look.GOOD) if self.model.following else ("‖ PAUSED", look.WARNING)
            word, colour = ("■ ENDED", DIM) if loader.done else (word, colour)
            state = [styled(f"{loader.status()} "), styled(f" {word} ", BACK, colour, bold=True)]
        elif not loader.done:
            state = _progress("loading", loader.progress())
        size = counted(loader.store.snapshot.total, "frame")
        size += f" in {duration(snapshot.end)}" if snapshot.axis.timed and snapshot.end else ""
        name = [styled(" busscope ", BACK, ACCENT, bold=True), styled(f" {loader.title}  ", BRIGHT, bold=True)]
        if width_of([*name, styled(size), *outcome, *state]) < width:
            name.append(styled(size, DIM))
        return [spread(name, [styled(" "), *outcome, *state], width)]


class Tabs(Pane):
    back = PANEL
    _ends: list[int] = []

    def draw(self, width: int, height: int) -> list[Line]:
        line: Line = []
        self._ends = []
        for n, view in enumerate(self.window.views, 1):
            title = view.title if width >= 100 or len(view.title) < 9 else view.title[:5] + "."
            if view is self.window.view:
                line.append(styled(f" {n} {title} ", BACK, ACCENT, bold=True, underline=True))
            else:
                line += [styled(f" {n}", ACCENT), styled(f" {title} ")]
            self._ends.append(width_of(line))
        view, narrow = self.window.view, self.model.selection.narrow
        form = " {:,} of {:,} " if width >= 100 else "{:,}/{:,} "
        place = [styled(form.format(*view.place()), DIM)] if view.count() else []
        if narrow and width >= 110:
            line += [styled("  / ", ACCENT), styled(narrow.text, look.WARNING)]
        return [spread(line, place if self._ends[-1] + width_of(place) <= width else [], width)]

    def on_click(self, event: events.Click) -> None:
        if (n := sum(end <= event.x for end in self._ends)) < len(self._ends):
            self.window.action_view(n)


class Footer(Pane):
    """The keys that matter now; a message takes their place until the next key."""

    back = PANEL
    message: list[Line] = []

    def draw(self, width: int, height: int) -> list[Line]:
        if self.message:
            return self.message
        window, narrow = self.window, self.model.selection.narrow
        hints = [*window.view.hints, ("/", "filter"), ("+ -", "zoom"), ("g", "go to"), ("e", "export")]
        if window.loader.live and not window.loader.done:
            hints.insert(0, ("space", "pause" if self.model.following else "follow"))
        if narrow:
            hints.insert(0, ("esc", "clear filter"))
        line = [styled(" / ", ACCENT), styled(f"{narrow.text} ", look.WARNING)] if narrow and width < 110 else []
        last = [*_hint("?", "help"), *_hint("q", "quit")]
        for hint in dict.fromkeys(hints):
            if width_of([*line, *_hint(*hint), *last]) <= width:
                line += _hint(*hint)
        return [spread(line, last, width)]


def _hint(key: str, meaning: str) -> Line:
    return [styled(f" {key} ", ACCENT, bold=True), styled(f"{meaning} ", DIM)]
