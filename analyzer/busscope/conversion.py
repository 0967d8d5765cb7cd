"""One recording to one output folder."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from busscope.analysis import Analysis
from busscope.engine.part import Part
from busscope.options import Options
from busscope.output.folder import FolderWriter, Shape


def convert(
    logs: Sequence[Any],
    options: Options,
    folder: Path,
    shape: Shape,
    *,
    overwrite: bool,
    opening: Callable[[Sequence[Any], Options], Analysis] = Analysis,
    watch: Callable[[Analysis], Iterable[Part]] = iter,
) -> tuple[dict[str, Any], dict[str, int]]:
    """Returns the summary and the number of rows in each table. `opening` and `watch` may show progress."""
    with (
        opening(logs, options) as analysis,
        FolderWriter(
            folder, overwrite=overwrite, shape=shape, narrow=analysis.narrow, inputs=analysis.inputs
        ) as writer,
    ):
        for part in watch(analysis):
            writer.add(part)
        summary = analysis.summary()
        writer.finish(summary)
    return summary, writer.rows
