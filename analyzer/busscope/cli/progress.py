"""What commands say on standard error: a progress bar once work proves long, and that input was lost."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from busscope.words import counted, printable

if TYPE_CHECKING:
    from busscope.analysis import Analysis
    from busscope.engine.part import Part
    from busscope.options import Options
    from busscope.output.written import Written

_T = TypeVar("_T")
_PATIENCE = 0.5


def open_analysis(logs: Sequence[Any], options: Options, **more: int) -> Analysis:
    from busscope.analysis import Analysis

    with _bar(lambda: None, lambda: "opening; the first large log of a format takes some seconds more", 4 * _PATIENCE):
        return Analysis(logs, options, **more)


def with_progress(analysis: Analysis) -> Iterator[Part]:
    return with_bar(analysis, analysis.recording.progress, lambda: f"{analysis.engine.frames:,} frames")


def with_bar(items: Iterable[_T], share: Callable[[], float | None], text: Callable[[], str]) -> Iterator[_T]:
    """Pass `items` on, showing on a terminal the `share` done (None if unknown) and a `text`."""
    with _bar(share, text, _PATIENCE):
        yield from items


@contextmanager
def _bar(share: Callable[[], float | None], text: Callable[[], str], patience: float) -> Iterator[None]:
    done = threading.Event()
    drawing = threading.Thread(target=_draw, args=(done, share, text, patience), daemon=True)
    if not sys.stderr.isatty():
        done.set()
    drawing.start()
    try:
        yield
    finally:
        done.set()
        drawing.join()


def _draw(done: threading.Event, share: Callable[[], float | None], text: Callable[[], str], patience: float) -> None:
    if done.wait(patience):
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = (BarColumn(), TaskProgressColumn(), TimeRemainingColumn(), TextColumn("{task.description}", markup=False))
    quiet: dict[str, Any] = {"transient": True, "auto_refresh": False, "redirect_stdout": False}
    with Progress(*columns, console=Console(stderr=True), **quiet) as bar:
        task = bar.add_task(text(), total=None if share() is None else 1, completed=0)
        while not done.wait(0.1):
            bar.update(task, completed=share() or 0, description=text(), refresh=True)


@contextmanager
def quiet_on_closed_pipe() -> Iterator[None]:
    """A reader such as `head` that has seen enough is no failure; Typer and Rich would exit with 1."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        discard_output()


def discard_output() -> None:
    """After a failed write: Python would flush standard output again on exit, and fail again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def warn_of_losses(summary: dict[str, Any]) -> None:
    """For commands that print no report: say that the results are incomplete, and what was assumed."""
    from busscope.findings.wording import notes

    for finding in summary["findings"]:
        if finding["kind"] in ("log_damaged", "frames_dropped", "plugin_error"):
            print(f"warning: {finding['kind']}: {printable(finding['summary'])}", file=sys.stderr)
    for note in notes(summary):
        print(f"note: {printable(note)}", file=sys.stderr)


def tell_written(written: Written, noun: str) -> None:
    warn_of_losses(written.summary)
    for note in written.notes:
        print(f"note: {printable(note)}", file=sys.stderr)
    print(f"{printable(', '.join(map(str, written.files)))}: {counted(written.rows, noun)}")
