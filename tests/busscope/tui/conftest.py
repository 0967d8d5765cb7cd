import asyncio
from contextlib import asynccontextmanager

import pytest
from textual.events import Key
from textual.geometry import Region

from busscope.analysis import read_filter
from busscope.cli.view import open_loader
from busscope.options import Options
from busscope.tui.app import TimelineApp
from busscope.tui.store.loader import Loader

NAMES = {"[": "left_square_bracket", "]": "right_square_bracket", "/": "slash", "=": "equals_sign"}


class User:
    """Presses keys and reads the screen."""

    def __init__(self, pilot):
        self.pilot, self.app, self.model = pilot, pilot.app, pilot.app.model

    async def press(self, *keys):
        for key in keys:  # as `Pilot.press`, without its wait for an idle processor after each
            self.app.post_message(Key(NAMES.get(key, key), key if len(key) == 1 else None))
            await self.pilot.pause(0)
        await self.pilot.pause(0)

    async def answer(self, key, text):
        await self.press(key)
        self.app.query_one("Input").value = text
        await self.press("enter")
        if self.app.loader.done:
            await self.until(lambda: self.app.settled)

    async def until(self, holds):
        async with asyncio.timeout(60):
            while not holds():
                await asyncio.sleep(0.01)
        await self.pilot.pause(0)

    def strips(self, pane):
        pane = getattr(self.app, pane) if isinstance(pane, str) else pane
        return pane.render_lines(Region(0, 0, *pane.size)) if pane.display else []

    def read(self, pane):
        return "\n".join(strip.text for strip in self.strips(pane))

    def lit(self, pane):
        """What is emphasised in a way that needs no colour."""
        return [part.text for strip in self.strips(pane) for part in strip if part.style and part.style.underline]

    @property
    def row(self):
        """The chosen row's first line."""
        return " ".join(next(line for line in self.read("table").splitlines() if line[0] == "▌")[1:].split())

    @property
    def seconds(self):
        return self.model.cursor.at / 1e9


@pytest.fixture
def view():
    """Opens a log, a folder or a loader on screen, and gives a `User`."""

    @asynccontextmanager
    async def opened(source, size=(150, 40), **options):
        loader = source if isinstance(source, Loader) else open_loader([str(source)], Options(**options))
        loader.start()
        try:
            async with TimelineApp(loader, read_filter(options.get("filter"))).run_test(size=size) as pilot:
                user = User(pilot)
                if not loader.live:
                    await user.until(lambda: user.app.settled)
                yield user
        finally:
            loader.stop()
            loader.wait()

    return opened


@pytest.fixture
def short_circuit(samples):
    return samples / "ioc002_short_circuit.log"


@pytest.fixture
def write_log(tmp_path):
    def write(story, name="story.log"):
        lines = (f"({1_700_000_000 + entry[0]:.6f}) can0 {entry[1]}\n" for entry in story)
        (tmp_path / name).write_text("".join(lines))
        return tmp_path / name

    return write


@pytest.fixture
def pump_dbc(tmp_path):
    (path := tmp_path / "pump.dbc").write_text(
        'VERSION ""\nNS_ :\nBS_:\nBU_: Pump\n\nBO_ 291 Status: 4 Pump\n'
        ' SG_ Pressure : 0|16@1+ (0.5,0) [0|9000] "[bold]bar[/]" Vector__XXX\n'
        ' SG_ Mode : 16|2@1+ (1,0) [0|3] "" Vector__XXX\n\n'
        'VAL_ 291 Mode 0 "[/red]off" 1 "\x1b[2J[@click=app.quit]on" ;\n'
    )
    return path
