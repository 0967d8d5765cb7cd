"""The app on a session whose source is fed by hand."""

import queue
import re
from functools import partialmethod

import pytest

from busscope.batch import Batch
from busscope.dissect.testing import batch_of, every
from busscope.engine.core import Engine
from busscope.engine.plugins import Plugins
from busscope.errors import InputError
from busscope.live.screen import LiveLoader, show
from busscope.live.session import Session
from busscope.live.source import LiveSource, Tick
from busscope.options import Options
from busscope.tui.app import TimelineApp

HEARTBEAT = "705#05"


class Bus(LiveSource):
    def __init__(self):
        super().__init__()
        self.ticks, self.closed = queue.Queue(), False
        self.session = Session(self, Engine(Plugins(Options(protocols=("canopen",)))))

    def carry(self, story, until):
        self.ticks.put(Tick(batch_of(story), round(until * 1e9)))

    def __iter__(self):
        tick = Tick(Batch.zeros(), 0)
        while not self.stopping:
            try:
                tick = self.ticks.get(timeout=0.02)
            except queue.Empty:
                tick = Tick(Batch.zeros(), tick.now)
            if isinstance(tick, Exception):
                raise tick
            yield tick

    def describe(self):
        return [{"name": "can0", "format": "live", "notes": []}]

    def close(self):
        self.closed = True


async def test_it_follows_pauses_without_losing_frames_and_shows_silence(view):
    bus = Bus()
    async with view(LiveLoader(bus.session), (130, 30)) as user:
        assert "Waiting for frames" in user.read("table")
        bus.carry(every(0.1, 0, 40, HEARTBEAT), 39.95)
        await user.until(lambda: user.model.snapshot.total == 400 and user.seconds == 39.95)
        assert re.search(r"0 dropped.* LIVE", user.read("header")) and "400 10.0/s 05" in user.row
        assert user.model.left > 9e9

        await user.press("space")
        bus.carry(every(0.1, 40, 50, HEARTBEAT), 49.95)
        await user.until(lambda: user.app.loader.store.snapshot.total == 500)
        await user.press("5")
        assert "PAUSED" in user.read("header") and "400 10.0/s" in user.row and user.seconds == 39.95

        await user.press("space")
        bus.carry([], 55)
        await user.until(lambda: user.seconds == 55)
        assert "500 5.1 s ago" in user.row
        await user.press("1")
        assert "heartbeat_lost" in user.row and "not cleared" in user.read("detail")
        await user.press("left")
        assert "PAUSED" in user.read("header")


@pytest.fixture
def headless(monkeypatch):
    def use(auto_pilot):
        monkeypatch.setattr(TimelineApp, "run", partialmethod(TimelineApp.run, headless=True, auto_pilot=auto_pilot))
        monkeypatch.setattr("gc.freeze", lambda: None)

    return use


@pytest.mark.parametrize("how", ["q", "ctrl+c", "the session stops"])
def test_quitting_ends_the_session_in_order(headless, how):
    bus = Bus()

    async def leave(pilot):
        while not bus.session.received:
            await pilot.pause(0.01)
        bus.session.stop() if " " in how else await pilot.press(how)

    bus.carry(every(0.1, 0, 2, HEARTBEAT), 2)
    headless(leave)
    show(bus.session, "node == 5")
    assert bus.closed and bus.session.summary["frames"] == 20


def test_a_failure_closes_the_screen_and_is_raised(headless):
    bus = Bus()
    bus.ticks.put(InputError("can0: gone for good"))
    headless(None)
    with pytest.raises(InputError, match="gone for good"):
        show(bus.session, None)
    assert bus.closed
