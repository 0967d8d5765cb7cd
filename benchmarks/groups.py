"""The measurements. Each group yields the rows of one table."""

from __future__ import annotations

import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from benchmarks import serial_inputs, traffic, writers
from benchmarks.measure import Cost, measure
from busscope.batch import Batch
from sample_logs.stories import ccon, mixed, plus1

Rows = Iterator[tuple[object, ...]]
SAMPLE = Path(__file__).parent.parent / "sample_logs" / "mixed_machine.log"
_WRITERS = {".log": writers.candump, ".asc": writers.asc, ".blf": writers.blf, ".mf4": writers.mf4}


@dataclass(frozen=True)
class Bench:
    folder: Path
    frames: int
    repeats: int
    peers: bool

    @property
    def out(self) -> Path:
        return self.folder / "out"

    def log(self, name: str, make: Callable[[int], Iterable[Batch]], frames: int = 0) -> Path:
        path = self.folder / f"{frames or self.frames}-{name}"
        if not path.exists():
            _WRITERS[path.suffix](partial_path := path.with_name(f"partial{path.suffix}"), make(frames or self.frames))
            partial_path.rename(path)
        return path

    def described(self, suffix: str, messages: int = 50, frames: int = 0) -> tuple[Path, Path]:
        """A log, and the database that describes all of it."""
        (dbc := self.folder / f"{messages}.dbc").write_text(traffic.database(messages))
        return self.log(f"{messages}{suffix}", partial(traffic.of_database, messages=messages), frames), dbc

    def convert(self, *arguments: object, repeats: int = 0) -> Cost:
        arguments = ("convert", *arguments, "-o", self.out)
        return measure("busscope", *arguments, output=self.out, repeats=repeats or self.repeats)

    def summary(self) -> dict:
        return json.loads((self.out / "summary.json").read_text("utf-8"))


def _ratio(peer: Cost | None, ours: Cost) -> tuple[object, ...]:
    return (peer, f"{peer.seconds / ours.seconds:.1f}") if peer else ("", "")


def formats(bench: Bench) -> Rows:
    """`convert` with a DBC, beside what people run today"""
    yield "Input", "busscope", "Peer", "Peer's cost", "Times faster"
    for suffix in _WRITERS:
        log, dbc = bench.described(suffix)
        ours = bench.convert(log, "--dbc", dbc)
        assert bench.summary()["frames"] == bench.frames and not bench.summary()["unclaimed"]
        name = "extract" if suffix == ".mf4" else "script"
        peer = measure("benchmarks.peers", name, log, dbc, bench.out, output=bench.out) if bench.peers else None
        yield suffix, ours, name, *_ratio(peer, ours)
        if suffix == ".log" and bench.peers:
            yield suffix, ours, "read", *_ratio(measure("benchmarks.peers", "read", log), ours)


def scale(bench: Bench) -> Rows:
    """the same conversion at ten times the length"""
    yield "Frames", "busscope"
    for frames in (bench.frames, 10 * bench.frames):
        log, dbc = bench.described(".log", frames=frames)
        yield f"{frames:,}", bench.convert(log, "--dbc", dbc, repeats=1)


def kinds(bench: Bench) -> Rows:
    """candump logs of other traffic, with no options but the DBC"""
    makers = {
        "j1939": traffic.j1939,
        "plus1": partial(traffic.steady, story=plus1.healthy(12), settled=2, seconds=8),
        "ccon": partial(traffic.steady, story=ccon.healthy(12), settled=4.6, seconds=0.5),
        "ccon-with-writes": partial(traffic.steady, story=ccon.healthy(12), settled=4, seconds=8),
        "mixed": partial(traffic.steady, story=mixed.healthy(16), settled=8, seconds=8),
        "sdo": traffic.sdo,
        "transport": traffic.transport,
        "error-storm": traffic.error_storm,
    }
    log, dbc = bench.described(".log", 500)
    inputs = {"dbc-500": (log, "--dbc", dbc)} | {
        name: (bench.log(f"{name}.log", make),) for name, make in makers.items()
    }
    yield "Traffic", "busscope", "M frames/s", "Transactions", "Claimed by", "Verdict"
    for name, arguments in inputs.items():
        cost, summary = bench.convert(*arguments), bench.summary()
        transactions = sum(entry["count"] for entry in summary["transactions"])
        claimed = ", ".join(entry["protocol"] for entry in summary["protocols"])
        yield name, cost, f"{bench.frames / cost.seconds / 1e6:.2f}", f"{transactions:,}", claimed, summary["verdict"]


def compare(bench: Bench) -> Rows:
    """`compare` beside `analyze` on each of its two logs, the second half as long"""
    yield "Traffic", "compare", "The two analyses", "Ratio", "analyze --baseline"
    (log, dbc), (half, _) = bench.described(".log"), bench.described(".log", frames=bench.frames // 2)
    pairs = {"unknown ids": (log, half), "dbc": (log, half, "--dbc", dbc)}
    for name, make in (("j1939", traffic.j1939), ("sdo", traffic.sdo)):
        pairs[name] = bench.log(f"{name}.log", make), bench.log(f"{name}.log", make, bench.frames // 2)
    run = partial(measure, "busscope", repeats=bench.repeats)
    for name, (good, bad, *options) in pairs.items():
        apart = sum(run("analyze", each, *options).seconds for each in (good, bad))
        cost, judged = run("compare", good, bad, *options), run("analyze", bad, "--baseline", good, *options)
        yield name, cost, f"{apart:.2f} s", f"{cost.seconds / apart:.2f}", judged


def serial(bench: Bench) -> Rows:
    """raw captures: framing alone, and the whole conversion"""
    size = 2 * bench.frames
    yield "Capture", "Framing, MB/s", "convert", "Messages"
    for name, protocol, write in (
        ("modbus", "modbus", serial_inputs.write_modbus),
        ("j1587", "j1587", serial_inputs.write_j1587),
        ("noise", "modbus", serial_inputs.write_noise),
        ("noise", "j1587", serial_inputs.write_noise),
    ):
        write(path := bench.folder / f"{name}.bin", size)
        framing = measure("benchmarks.framing", path, protocol, repeats=bench.repeats)
        cost = "" if name == "noise" else bench.convert(path, "--protocol", protocol, repeats=1)
        messages = "" if name == "noise" else f"{bench.summary()['frames']:,}"
        yield f"{name} as {protocol}", f"{size / 1e6 / framing.seconds:.1f}", cost, messages


def startup(bench: Bench) -> Rows:
    """`analyze` on the mixed sample, beside importing python-can, cantools and pandas"""
    yield "Run", "Cost"
    with tempfile.TemporaryDirectory() as empty:
        yield "analyze, first run", measure("busscope", "analyze", SAMPLE, env={"NUMBA_CACHE_DIR": empty})
    yield "analyze", measure("busscope", "analyze", SAMPLE, repeats=9)
    yield "the imports", measure("benchmarks.peers", "imports", repeats=9)


def batch(bench: Bench) -> Rows:
    """200 logs of 1,000 frames"""
    (logs := bench.folder / "fleet").mkdir(exist_ok=True)
    for n in range(200):
        (logs / f"{n}.log").write_text("".join(SAMPLE.read_text().splitlines(keepends=True)[:1001]))
    together = measure("busscope", "batch", logs, "-o", bench.out, output=bench.out, repeats=bench.repeats)
    yield "Run", "Seconds"
    yield "batch", f"{together.seconds:.1f}"
    if bench.peers:
        apart = sum(bench.convert(log, repeats=1).seconds for log in logs.iterdir())
        yield "200 runs of convert", f"{apart:.1f}"
    shutil.rmtree(logs)


def _figures(module: str, *arguments: object) -> Rows:
    command = [sys.executable, "-m", module, *map(str, arguments)]
    yield "Figure", "Value"
    for name, value in json.loads(subprocess.run(command, capture_output=True, check=True).stdout).items():
        yield name, round(value, 2)


def tui(bench: Bench) -> Rows:
    """`view` on a J1939 log of twice the ordinary size"""
    return _figures("benchmarks.tui", bench.log("j1939.log", traffic.j1939, 2 * bench.frames))


def live(bench: Bench) -> Rows:
    """20,000 frames/s for a minute, with the TUI open on a pseudo-terminal"""
    return _figures("benchmarks.live", bench.folder)


GROUPS = {group.__name__: group for group in (formats, scale, kinds, compare, serial, startup, batch, tui, live)}
