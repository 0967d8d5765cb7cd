"""A comparison in the terminal."""

from __future__ import annotations

import textwrap
from collections import Counter
from typing import Any

from rich.text import Text

from busscope.comparing.comparison import headline, sides
from busscope.findings.wording import some
from busscope.output.report import STYLES, Terminal
from busscope.words import printable

_SHOWN = {"warning": ("Clear differences", 10), "info": ("Lesser differences, which ordinary use can cause too", 5)}
_OF_A_KIND = 5
_UNWRAPPED = 10_000


def print_comparison(summary: dict[str, Any], *, everything: bool = False) -> None:
    """About one screen, or with `everything` all there is."""
    console = Terminal(highlight=False)
    width = max(console.width, 60) if console.is_terminal else _UNWRAPPED

    def line(lead: str, body: str, style: str = "", lead_style: str = "dim") -> None:
        lines = textwrap.wrap(printable(body), width - len(lead), break_on_hyphens=False)
        console.print(Text.assemble((lead, lead_style), (("\n" + " " * len(lead)).join(lines), style)), soft_wrap=True)

    found, several = summary["differences"], len(summary["channels"]) > 1
    clear = any(each["severity"] != "info" for each in found)
    line("", headline(summary), STYLES["warning"] if clear else "bold" if found else STYLES["ok"])
    for label, text in sides(summary):
        line(f"{label:<5} ", text, "dim")
    shortened = False
    for severity, (title, most) in _SHOWN.items():
        own, room = [each for each in found if each["severity"] == severity], most if clear else 2 * most
        if own:
            console.print()
            line("", title, "bold")
        shown, hidden = Counter[str](), Counter[str]()
        for each in own:
            what = each["what"].replace("good_", "")
            if everything or len(own) <= room + 1 or (shown.total() < room and shown[what] < _OF_A_KIND):
                shown[what] += 1
                remarks = [f"channel {each['channel']}"] * (several and bool(each["channel"]))
                remarks += [f"from {each['at_s']:.3f} s"] if (each["at_s"] or 0) >= 1 else []
                tail = f"  [{'; '.join(remarks)}]" if remarks else ""
                line(f"  {what:<9} ", each["summary"] + tail, lead_style=STYLES[severity])
            else:
                hidden[what] += 1
        if hidden:
            shortened = True
            line("  ", f"… and {hidden.total():,} more: {some(list(hidden))}", "dim")
    if summary["notes"]:
        console.print()
        line("", "Notes", "bold")
    for note in summary["notes"]:
        line("  ·  ", note)
    if shortened:
        console.print()
        line("", "--all lists everything; --html FILE puts the two side by side.", "dim")
