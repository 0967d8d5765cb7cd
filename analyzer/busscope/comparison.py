"""Two recordings to their comparison, and perhaps to its page."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from busscope.analysis import inputs_of
from busscope.comparing.comparison import Comparison, compared
from busscope.comparing.reading import Watch
from busscope.engine.plugins import Plugins
from busscope.options import Options
from busscope.output.ours import is_page
from busscope.output.safe import new_file


def compare(
    good: Sequence[Any], bad: Sequence[Any], options: Options, html: Path | None, watch: Watch | None = None
) -> Comparison:
    if html is None:
        return compared(good, bad, options, watch)
    from busscope.output.html.comparison import write_comparison

    with new_file(html, is_page, inputs_of([*good, *bad], options, Plugins(options))) as draft:
        comparison = compared(good, bad, options, watch)
        write_comparison(draft, comparison)
    return comparison
