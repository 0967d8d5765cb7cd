import os
import random
import signal

import pandas as pd
import pytest

import busscope
from tests.busscope.live.helpers import Adapter, line_with, listening, wait_for

POLL = b"R1FD3FFFF0\r"


@pytest.fixture
def adapter(tmp_path):
    return Adapter(tmp_path / "tty")


def slcan(adapter, *more):
    return listening("-i", "slcan", "-c", adapter.link, "-O", "sleep_after_open=0", *more)


def interrupt(process):
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does
    out, err = process.communicate()
    assert process.returncode == 0
    assert all("Nothing was heard" in line for line in err.splitlines())
    return out


def test_every_frame_comes_back_and_nothing_is_sent(adapter, tmp_path):
    chance = random.Random(1)
    frames = [(chance.choice((0x111, 0x222)), chance.randbytes(chance.randrange(9))) for _ in range(3000)]
    with slcan(adapter, "-o", tmp_path / "out", "--record", tmp_path / "r.log") as process:
        adapter.send(b"".join(b"t%03X%d%s\r" % (can_id, len(data), data.hex().encode()) for can_id, data in frames))
        wait_for(lambda: (tmp_path / "r.log").read_text().count("\n") > len(frames))
        assert "3,000 frames" in interrupt(process)
    for result in (busscope.load(tmp_path / "out"), busscope.analyze(tmp_path / "r.log")):
        assert list(zip(result.frames["id"], result.frames["data"], strict=True)) == frames
    assert set(adapter.received().split()) == {b"C", b"L", b"M1", b"O"}  # close, and both ways to open silently


def test_a_deadline_passes_on_a_silent_bus_and_the_recording_gives_the_same_findings(adapter, tmp_path):
    with slcan(adapter, "-o", tmp_path / "out", "--record", tmp_path / "r.log") as process:
        adapter.send(b"T1FB3FFFF0\rt12Z1AA\r" + POLL)
        assert "got no answer" in line_with(process, "timeout")
        interrupt(process)
    live, later = busscope.load(tmp_path / "out").events, busscope.analyze(tmp_path / "r.log").events
    assert live["kind"].tolist() == ["restart", "frames_dropped", "timeout"]
    pd.testing.assert_frame_equal(live, later)


@pytest.mark.parametrize("name", ["r.log", "r.asc", "r.blf"])
def test_a_recording_is_readable_after_a_kill(adapter, tmp_path, name):
    def recorded():
        try:
            return len(busscope.analyze(tmp_path / name).frames)
        except busscope.InputError:
            return 0

    with slcan(adapter, "--record", tmp_path / name, "-o", tmp_path / "out") as process:
        adapter.send(b"t1232AABB\r" * 99 + POLL)
        wait_for(lambda: recorded() == 100)
        process.kill()
        process.communicate()  # returns only once the capture process has gone too
    result = busscope.analyze(tmp_path / name)
    assert result.frames["kind"].value_counts().to_dict() == {"data": 99, "remote": 1}
    assert not (tmp_path / "out" / "summary.json").exists()


def test_an_unplugged_adapter_is_an_event_and_a_retry(adapter, tmp_path):
    with slcan(adapter, "--record", tmp_path / "r.log") as process:
        adapter.unplug()
        assert "was lost" in line_with(process, "frames_dropped")
        adapter.plug()
        adapter.received(until=b"O\r")
        adapter.send(b"T1FB3FFFF0\r")
        line_with(process, "Module 3 started")
        interrupt(process)
    assert busscope.analyze(tmp_path / "r.log").events["kind"].tolist() == ["frames_dropped", "restart"]


def test_an_adapter_that_is_not_there_is_exit_2(cli, tmp_path):
    run = cli("live", "-i", "slcan", "-c", tmp_path / "none", "--no-tui", "-o", tmp_path / "out")
    assert run.code == 2
    assert "cannot open" in run.err
    assert not (tmp_path / "out").exists()
