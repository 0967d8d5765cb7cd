"""How fast `busscope view` opens, scrolls, jumps and filters: `python -m benchmarks.tui LOG [DBC...]` prints JSON.

The app runs in a fresh process on a 160x48 screen. Everything is drawn and turned into escape codes, but not sent to a
terminal. Each figure is the worst of its trials; those for keys are taken once the log has loaded. `--first-screen`
stops at that figure.
"""

from __future__ import annotations

import asyncio
import json
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partialmethod
from pathlib import Path
from typing import Any

_STARTED, _FIRST_SCREEN = "--started", "--first-screen"


def measure(log: Path, *dbc: Path, first_screen: bool = False) -> dict[str, float]:
    """`first_screen_s`, `scroll_ms`, `jump_ms`, `filter_s` and `peak_mb`; also `load_s` and `switch_ms` (views)."""
    paths = [str(path.resolve()) for path in (log, *dbc)]
    command = [sys.executable, "-m", "benchmarks.tui", _STARTED, repr(time.time()), *paths]
    command += [_FIRST_SCREEN] * first_screen
    run = subprocess.run(command, cwd=Path(__file__).parent.parent, stdout=subprocess.PIPE, check=True)
    return dict(json.loads(run.stdout))


class _Trial:
    def __init__(self, started: float, first_screen: bool) -> None:
        self._first_screen = first_screen
        self.figures: dict[str, float] = {}
        self._started = started
        self._awaited: tuple[Callable[[], bool], asyncio.Future[float]] | None = None

    def displayed(self, app: Any, screen: Any, update: Any) -> None:
        if update is None:
            return
        update.render_segments(app.console)
        drawn = all(pane.drawn for pane in (app.timeline, app.table))
        if drawn and app.model.snapshot.total:
            self.figures.setdefault("first_screen_s", time.time() - self._started)
        if drawn and self._awaited and not self._awaited[1].done() and self._awaited[0]():
            self._awaited[1].set_result(time.perf_counter())

    async def press(self, app: Any, key: str, figure: str | None, until: Callable[[], bool] = lambda: True) -> None:
        """Time a key from its arrival to the screen that shows its outcome."""
        from textual.events import Key

        await asyncio.sleep(0.05)
        shown, began = asyncio.get_running_loop().create_future(), time.perf_counter()
        self._awaited = until, shown
        app.post_message(Key(key, key if len(key) == 1 else None))
        seconds = await asyncio.wait_for(shown, 120) - began
        if figure:
            self.figures[figure] = max(self.figures.get(figure, 0), seconds * (1000 if figure.endswith("ms") else 1))

    async def answer(self, app: Any, key: str, text: str, figure: str, until: Callable[[], bool]) -> None:
        await self.press(app, key, None, lambda: app.prompt.display)
        app.query_one("Input").value = text
        await self.press(app, "enter", figure, lambda: not app.prompt.display and until())

    async def drive(self, pilot: Any) -> None:
        app = pilot.app
        while "first_screen_s" not in self.figures:
            await asyncio.sleep(0.05)
        if self._first_screen:
            app.exit()
            return
        while not app.settled:
            await asyncio.sleep(0.05)
        self.figures["load_s"] = time.time() - self._started
        snapshot = app.model.snapshot
        for view in "614352":
            await self.press(app, view, "switch_ms")
            for key in ("down", "pagedown", "right", "pageup", "left"):
                await self.press(app, key, "scroll_ms")
            for share in (0.9, 0.1, 0.6):
                await self.answer(app, "g", f"{snapshot.end * share / 1e9:.3f}", "jump_ms", lambda: True)
        for key in ("end", "home", "n", *["plus"] * 12, "shift+right", "end", "0"):
            await self.press(app, key, "jump_ms")

        frame = app.frames.frame()
        filters = [f"id in {frame.id}..{frame.id + 7}", "node == 3 and channel != x", "data[1] > 128"]
        filters += ["severity >= warning"]
        filters += [f"`{next(iter(series)).signal}` > 100" for series in list(snapshot.series.values())[:1]]
        for text in filters:

            def applied(text: str = text) -> bool:
                return bool(app.model.selection.narrow and app.model.selection.narrow.text == text)

            await self.answer(app, "slash", text, "filter_s", applied)
        app.exit()


def _run_here(started: float, log: str, dbc: list[str], first_screen: bool) -> dict[str, float]:
    import resource

    from busscope.cli.view import open_loader
    from busscope.options import Options
    from busscope.tui.run import run

    loader = open_loader([log], Options(dbc=tuple(map(Path, dbc))))

    from busscope.tui.app import TimelineApp

    trial = _Trial(started, first_screen)
    TimelineApp._display = lambda app, screen, update: trial.displayed(app, screen, update)
    TimelineApp.run = partialmethod(TimelineApp.run, headless=True, size=(160, 48), auto_pilot=trial.drive)
    run(loader, None)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts from the parent's
        peak = int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return {name: round(value, 2) for name, value in (trial.figures | {"peak_mb": peak}).items()}


if __name__ == "__main__":
    only_first, words = _FIRST_SCREEN in sys.argv, [word for word in sys.argv[1:] if word != _FIRST_SCREEN]
    if not words:
        sys.exit("usage: python -m benchmarks.tui [--first-screen] LOG [DBC...]")
    if words[0] == _STARTED:
        print(json.dumps(_run_here(float(words[1]), words[2], words[3:], only_first)))
    else:
        print(json.dumps(measure(*map(Path, words), first_screen=only_first), indent=2))
