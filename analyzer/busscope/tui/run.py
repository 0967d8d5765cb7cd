"""Runs the app on the terminal, from the loader's start to its end."""

from __future__ import annotations

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from busscope.processes import stopping_on_signals
from busscope.tui.store.loader import Loader

if TYPE_CHECKING:
    from busscope.filtering import Filter

_SWITCH_INTERVAL = 0.0005
"""Drawing gives up the interpreter at every array step and would wait Python's usual 5 ms each time to get it back."""


def run(loader: Loader, narrow: Filter | None) -> None:
    """Show `loader` until the user quits or it stops. What it raised is raised once the screen has closed."""
    interval = sys.getswitchinterval()
    with stopping_on_signals(loader.stop), _drawing_on_stdout(loader):
        sys.setswitchinterval(_SWITCH_INTERVAL)
        loader.start()
        try:
            from busscope.tui.app import TimelineApp

            gc.freeze()  # a full collection over all that is imported would stall the screen for 100 ms
            (app := TimelineApp(loader, narrow)).run()
        finally:
            sys.setswitchinterval(interval)
            loader.stop()
            loader.wait(None if loader.live else 1)  # a log has nothing to finish, and a pipe may never answer
    if loader.error:
        raise loader.error
    if app.return_code:
        raise SystemExit(app.return_code)


class _Terminal:
    """Standard output, on which a failed write ends the run. Textual's writer would die of it and block the app."""

    def __init__(self, loader: Loader) -> None:
        self._loader, self._stream = loader, sys.stdout

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)

    def write(self, text: str) -> None:
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError:
            self._loader.stop()

    def flush(self) -> None:
        """`write` has."""


@contextmanager
def _drawing_on_stdout(loader: Loader) -> Iterator[None]:
    """Outside Windows, Textual draws on `sys.__stderr__`, which the user may have sent to a file."""
    before = vars(sys)["__stderr__"]
    vars(sys)["__stderr__"] = _Terminal(loader)
    try:
        yield
    finally:
        vars(sys)["__stderr__"] = before
