import shutil
import threading
from pathlib import Path

import can
import can.interfaces.virtual
import pytest

import busscope
from busscope.engine.core import Engine
from busscope.engine.plugins import Plugins
from busscope.live.clips import Clips
from busscope.live.pieces import Limits, Pieces
from busscope.live.recorder import Target
from busscope.options import Options
from busscope.sources.reader import ReadOptions
from busscope.sources.recording import Recording
from busscope.words import SECOND
from tests.busscope.live.helpers import wait_for


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def story(faults=(), tenths=600):
    """A frame every tenth of a second from 100 s on. Its first byte is 1 at the `faults`."""
    lines = (f"({100 + n / 10:.1f}) can0 123#{n in faults:02X}{n:04X}\n" for n in range(tenths))
    Path("in.log").write_text("".join(lines))


def numbers(file):
    return [int.from_bytes(data[1:]) for data in busscope.analyze(file).frames.data]


def record(name="r.log", log="in.log", **keywords):
    return busscope.record(name, replay=log, speed=0, **keywords)


@pytest.mark.parametrize("name", ["r.log", "r.blf"])
def test_clips_hold_the_seconds_around_each_match_and_merge_where_they_overlap(name):
    story({5, 200, 228, 400, 595})
    written = record(name, trigger="data[0] == 1", before=2, after=1)
    assert [file.stem for file in written.files] == ["r-0001", "r-0002", "r-0003", "r-0004"]
    spans = [(0, 15), (180, 238), (380, 410), (575, 599)]
    assert list(map(numbers, written.files)) == [list(range(first, last + 1)) for first, last in spans]
    assert sorted(Path().iterdir()) == [Path("in.log"), *written.files]


@pytest.mark.parametrize(
    ("trigger", "seconds"),
    [
        ("error", [8.304, 10.106, 12.106, 15.01]),
        ("kind == power_failure or source_current > 4000", [8.304, 10.106, 12.106, 15.01]),
        ("severity >= warning and node == 5", [15.01]),
        ("state == overload and node == 3", [8.304, 10.106, 12.106]),
    ],
)
def test_findings_signals_and_states_trigger(samples, trigger, seconds):
    written = record(log=samples / "ioc002_short_circuit.log", trigger=trigger, before=0, after=0)
    starts = [busscope.analyze(file).frames.time[0].timestamp() - 1741079700 for file in written.files]
    assert starts == pytest.approx(seconds, abs=1e-5)


def test_each_repeat_of_a_warning_is_kept():
    story()
    bursts = [f"({second}.05{n}) can0 20000088#0000040A00000000\n" for second in (120, 140) for n in range(9)]
    Path("in.log").write_text(
        "".join(
            sorted(
                [*Path("in.log").read_text().splitlines(True), *bursts],
                key=lambda line: float(line[1:].partition(")")[0]),
            )
        )
    )
    assert busscope.analyze("in.log").events.severity.tolist() == ["warning", "info"]
    clips = record(trigger="warning", before=1, after=1)
    assert (len(clips.files), clips.rows) == (2, 2 * (20 + 9))
    assert busscope.cut("in.log", "cut.log", around="warning", before=1, after=1).rows == clips.rows


class Told:
    """A trigger that fires when the recording reaches a tenth, for a moment that may lie before it."""

    text = "told"

    def __init__(self, moments):
        self._moments = moments

    def moments(self, part):
        due = [at for at in self._moments if part.first <= at < part.first + len(part.batch)]
        return [(100 * SECOND + self._moments[at] * SECOND // 10, "") for at in due]

    def unmatched(self):
        return []


def watch(moments, each=lambda clips, engine: None, limits=None):
    engine = Engine(Plugins(Options()))
    with Pieces(Target(Path("r.log"), [], True, False), limits or Limits()) as pieces:
        clips = Clips(pieces, Told(moments), engine, 2 * SECOND, SECOND)
        with Recording(["in.log"], ReadOptions()) as recording:
            for batch in recording:
                for start in range(0, len(batch), 5):
                    for part in engine.feed(batch.take(slice(start, start + 5))):
                        clips.see(part)
                        each(clips, engine)
        clips.close(None)
    return clips


@pytest.mark.parametrize(
    ("moments", "spans"),
    [
        ({200: 200, 229: 229}, [(180, 239)]),
        ({200: 200, 232: 232}, [(180, 210), (212, 242)]),
        ({400: 200}, [(180, 210)]),
        ({200: 200, 220: 190}, [(170, 210)]),
    ],
    ids=["merged after a pause", "apart", "found late", "an earlier one found later"],
)
def test_ticks_and_late_findings(moments, spans):
    story()
    assert list(map(numbers, watch(moments).files)) == [list(range(first, last + 1)) for first, last in spans]
    assert len(list(Path().iterdir())) == len(spans) + 1


def test_a_clip_is_whole_on_disk_as_soon_as_its_time_is_over():
    def copy(_, engine):
        if engine.frames == 215:
            shutil.copy("r-0001.log", "killed.log")

    story()
    watch({200: 200}, copy)
    assert numbers("killed.log") == list(range(180, 211))


def test_memory_is_bounded_and_a_clip_that_suffers_for_it_says_so(monkeypatch):
    monkeypatch.setattr("busscope.live.clips.MEMORY", 400)
    monkeypatch.setattr("busscope.live.clips._CHUNK_FRAMES", 5)
    story()
    clips = watch({300: 300})
    assert 280 < numbers("r-0001.log")[0] <= 290
    assert clips.notes() == ["1 clip could not begin 2 s before the trigger"]


@pytest.mark.parametrize("name", ["r.log", "r.asc", "r.blf"])
def test_pieces_by_size_lose_nothing_and_fit(name):
    story()
    files = record(name, rotate="4kB").files
    assert len(files) > 1 and all(file.stat().st_size <= 4000 for file in files)
    assert [number for file in files for number in numbers(file)] == list(range(600))


def test_the_oldest_pieces_go_but_those_of_an_earlier_run_only_with_overwrite(cli):
    def run(*more):
        options = ("--speed", 0, "--record", "r.log", "--rotate", "10s", "--keep", 2)
        assert cli("live", "--replay", "in.log", *options, *more).code == 0
        return [int(file.stem[2:]) for file in sorted(Path().glob("r-*"))]

    story()
    Path("r-0002.log").write_text("mine")
    assert run() == [2, 6, 7]
    assert (numbers("r-0006.log"), numbers("r-0007.log")) == (list(range(400, 500)), list(range(500, 600)))
    assert run() == [2, 6, 7, 12, 13]
    assert run("--overwrite") == [2, 18, 19]


def test_a_trigger_that_cannot_fire_says_why(samples):
    written = record(log=samples / "ioc002_healthy.log", trigger="temprature > 60")
    assert written.files == []
    assert "did you mean 'temperature'" in written.notes[0] and "never fired" in written.notes[1]


def test_a_live_bus():
    def send():
        wait_for(lambda: can.interfaces.virtual.channels.get("clips"))
        with can.Bus("clips", "virtual") as bus:
            for n in range(20):
                bus.send(can.Message(arbitration_id=0x123, data=[n == 10, n], is_extended_id=False))
        stop.set()

    stop = threading.Event()
    threading.Thread(target=send, daemon=True).start()
    written = busscope.record(
        "r.log", interface="virtual", channel="clips", trigger="data[0] == 1", stop=stop, duration=60
    )
    assert list(map(numbers, written.files)) == [list(range(20))]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--trigger", "error"), "need --record"),
        (("--record", "r.log", "--keep", 3), "--keep needs"),
        (("--record", "r.log", "--before", 3), "need --trigger"),
        (("--record", "r.log", "--rotate", 100), "with its unit"),
        (("--record", "r.log", "--trigger", "id =="), "--trigger takes"),
        (("--record", "r.log", "--trigger", "id == 1 and severity == error"), "no one table"),
    ],
)
def test_mistakes_are_refused_before_the_bus_is_opened(cli, options, words):
    run = cli("live", "-i", "virtual", "-c", "x", "--duration", 1, *options)
    assert (run.code, words in run.err, "Opening" in run.err, list(Path().iterdir())) == (2, True, False, [])
