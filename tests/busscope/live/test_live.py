import queue
import threading

import can
import can.interfaces.virtual
import pandas as pd
import pytest

import busscope
from busscope.live.can_port import can_ports
from busscope.live.port import Port
from busscope.live.pump import Pump
from busscope.live.timebase import AdapterClock, HostClock
from busscope.output.schemas import TABLES
from busscope.words import MS, SECOND
from tests.busscope.live.helpers import wait_for


@pytest.mark.parametrize("speed", [0, 20])
def test_a_replay_gives_the_tables_of_a_conversion(cli, samples, tmp_path, speed):
    log = samples / "can_loose_connector.log"
    run = cli("live", "--replay", log, "--speed", speed, "-o", tmp_path / "out", "--record", tmp_path / "r.log")
    assert run.code == 0
    for result in (busscope.load(tmp_path / "out"), busscope.analyze(tmp_path / "r.log")):
        for name in TABLES:
            pd.testing.assert_frame_equal(getattr(result, name), getattr(busscope.analyze(log), name))
    assert sum("  bus_silent  " in line for line in run.out.splitlines()) >= 1


def test_a_replay_judges_a_route_whose_far_side_is_silent_at_first(cli, tmp_path):
    near = [f"({n / 10:.1f}) can0 18FF0100#{n:04X}\n" for n in range(1, 60)]
    far = [f"({n / 10 + 0.001:.3f}) can1 18FF0100#{n:04X}\n" for n in range(30, 60)]
    (log := tmp_path / "a.log").write_text("".join(sorted(near + far, key=lambda line: float(line[1:].split(")")[0]))))
    (config := tmp_path / "a.toml").write_text('[[axiomatic.routes]]\nfrom = "can0"\nto = "can1"\nroute_all = true\n')
    cli("live", "--replay", log, "--speed", 0, "--config", config, "-o", tmp_path / "out")
    converted = busscope.analyze(log, config=config)
    assert (converted.events.protocol == "axiomatic").any()
    for name in ("events", "transactions"):
        pd.testing.assert_frame_equal(getattr(busscope.load(tmp_path / "out"), name), getattr(converted, name))


def test_several_channels_are_merged_by_time(cli, tmp_path):
    def send():
        wait_for(lambda: all(can.interfaces.virtual.channels.get(name) for name in ("left", "right")))
        with can.Bus("left", "virtual") as left, can.Bus("right", "virtual") as right:
            for n in range(200):
                (left if n % 2 else right).send(can.Message(arbitration_id=0x123, data=[n], is_extended_id=False))

    threading.Thread(target=send, daemon=True).start()
    assert cli("live", "-i", "virtual", "-c", "left", "-c", "right", "--duration", 2, "-o", tmp_path).code == 0
    frames = busscope.load(tmp_path).frames
    assert frames["time"].is_monotonic_increasing
    assert [data[0] for data in frames[frames["channel"] == "left"]["data"]] == list(range(1, 200, 2))
    assert len(frames) == 200


def test_frames_that_do_not_fit_the_backlog_are_counted():
    class Busy(Port):
        reads = 0

        def open(self):
            pass

        def read(self, frames, clock, until):
            self.reads += 1
            if self.reads <= 10:
                frames.add(self.reads, frames.channel(self.name), 0x123, b"")
            else:
                while not outbox.empty():
                    chunks.append(outbox.get())
                stop.set()
            return self.reads

    outbox, stop, chunks = queue.Queue(4), threading.Event(), []
    Pump(Busy("can0"), HostClock(), outbox, stop).run()
    chunks += outbox.queue
    assert sum(len(chunk.batch) for chunk in chunks) == 3
    assert [(n.kind, n.count) for chunk in chunks for n in chunk.batch.notices] == [("frames_dropped", 7)]


@pytest.mark.parametrize("ppm", [-200, 0, 200])
def test_an_adapter_that_counts_from_power_up_is_followed_for_hours(ppm):
    clock, start = AdapterClock(), 1_700_000_000 * SECOND
    for n in range(1, 36_000):
        true = n * 500 * MS
        placed = clock.on_host(true + true * ppm // 10**6, start + true + n % 3 * 4 * MS)
        assert abs(placed - start - true) < 10 * MS


def test_the_configuration_file_is_used_and_may_turn_listen_only_off(tmp_path):
    (tmp_path / "can.ini").write_text("[default]\ninterface=pcan\nchannel=PCAN_USBBUS1\n[bench]\nstate=ACTIVE\n")
    (quiet,) = can_ports(None, [], ["fd=true"], {None: 250_000}, tmp_path / "can.ini", None)
    assert quiet.name == "PCAN_USBBUS1"
    assert [quiet._config[key] for key in ("state", "fd", "bitrate")] == [can.BusState.PASSIVE, True, 250_000]
    (active,) = can_ports(None, [], [], {}, tmp_path / "can.ini", "bench")
    assert active._config["state"] == can.BusState.ACTIVE


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("-i", "carrier_pigeon"), "the interfaces are"),
        (("-i", "virtual", "-O", "fd"), "KEY=VALUE"),
        (("-i", "virtual", "-c", "a", "-c", "a"), "twice"),
        (("-i", "virtual", "--record", "r.mf4"), "cannot record as .mf4"),
        (("-i", "virtual", "--record", "old.log"), "--overwrite"),
        (("--replay", "old.log", "--record", "old.log", "--overwrite"), "being replayed"),
        (("--replay", "old.log", "-i", "virtual"), "stands in"),
    ],
)
def test_mistakes_are_refused_before_anything_is_lost(cli, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old.log").write_text("(1.0) can0 123#00\n")
    run = cli("live", *arguments, "--duration", 1)
    assert run.code == 2
    assert words in run.err
    assert (tmp_path / "old.log").read_text() == "(1.0) can0 123#00\n"


def test_a_backlog_left_in_the_adapter_at_the_end_is_reported(monkeypatch):
    class Behind(Port):
        def open(self):
            pass

        def read(self, frames, clock, until):
            frames.add(1, frames.channel(self.name), 0x123, b"")
            stop.set()
            return 1

    monkeypatch.setattr("busscope.live.pump._DRAIN", 10 * MS)
    outbox, stop = queue.Queue(), threading.Event()
    Pump(Behind("can0"), HostClock(), outbox, stop).run()
    assert [notice.kind for chunk in outbox.queue for notice in chunk.batch.notices] == ["frames_dropped"]


def test_recording_a_replay_keeps_the_logs_end_time(cli, tmp_path):
    (tmp_path / "a.log").write_text("(1.0) can0 1FD3FFFF#R\n# end of recording (5.0)\n")
    assert cli("live", "--replay", tmp_path / "a.log", "--speed", 0, "--record", tmp_path / "r.log").code == 0
    assert busscope.analyze(tmp_path / "r.log").events.kind.tolist() == ["timeout"]
