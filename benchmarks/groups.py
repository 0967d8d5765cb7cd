"""The measurements. Each group yields the rows of one table."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec

from benchmarks import growth, serial_inputs, traffic
from benchmarks.bench import SAMPLE, Bench, just_installed
from benchmarks.measure import Cost, measure
from benchmarks.writers import WRITERS
from sample_logs.stories import ccon, mixed, plus1

Rows = Iterator[tuple[object, ...]]
_SCRIPT_PART = 20
"""In a short run, the python-can script gets one part in this many of its log."""


def _ratio(peer: Cost | None, ours: Cost) -> tuple[object, ...]:
    return (peer, f"{peer.seconds / ours.seconds:.1f}") if peer else ("", "")


def _peer(bench: Bench, name: str, suffix: str) -> tuple[str, Cost | None]:
    def run(frames: int, repeats: int = 1) -> Cost:
        log, dbc = bench.described(suffix, frames=frames)
        return measure("benchmarks.peers", name, log, dbc, bench.out, output=bench.out, repeats=repeats)

    if not bench.peers:
        return name, None
    if not bench.short or name != "script":
        return name, run(bench.frames)
    start, part = run(100, 3), run(bench.frames // _SCRIPT_PART)
    whole = Cost(*(fixed + (some - fixed) * _SCRIPT_PART for fixed, some in zip(start, part, strict=True)))
    return f"{name}, estimated from 1/{_SCRIPT_PART} of the log", whole


def formats(bench: Bench) -> Rows:
    """`convert` with a DBC, beside what people run today"""
    yield "Input", "busscope", "Peer", "Peer's cost", "Times faster"
    for suffix in WRITERS:
        log, dbc = bench.described(suffix)
        ours = bench.convert(log, "--dbc", dbc)
        assert bench.summary()["frames"] == bench.frames and not bench.summary()["unclaimed"]
        name, peer = _peer(bench, "extract" if suffix == ".mf4" else "script", suffix)
        yield suffix, ours, name, *_ratio(peer, ours)
        if suffix == ".log" and bench.peers and not bench.short:
            yield suffix, ours, "read", *_ratio(measure("benchmarks.peers", "read", log), ours)


def scale(bench: Bench) -> Rows:
    """the same conversion at ten times the length; a short run starts from a fifth of the ordinary size"""
    yield "Frames", "busscope"
    first = bench.frames // 5 if bench.short else bench.frames
    for frames in (first, 10 * first):
        log, dbc = bench.described(".log", frames=frames)
        yield f"{frames:,}", bench.convert(log, "--dbc", dbc, repeats=1)


def transactions(bench: Bench) -> Rows:
    """`convert` on nothing but requests and answers, beside as many cyclic frames with a DBC"""
    yield "Traffic", "Frames", "busscope", "Times as long a frame"
    log, dbc = bench.described(".log", frames=bench.medium)
    cyclic = bench.convert(log, "--dbc", dbc)
    yield "cyclic", f"{bench.medium:,}", cyclic, 1
    inputs = {
        make.__name__: [bench.log(f"{make.__name__}.log", make, bench.medium)]
        for make in (traffic.sdo, traffic.transport)
    }
    serial_inputs.write_modbus(capture := bench.folder / "modbus.bin", 2 * bench.frames)
    for name, arguments in (inputs | {"modbus": [capture, "--protocol", "modbus"]}).items():
        cost, frames = bench.convert(*arguments), bench.summary()["frames"]
        yield name, f"{frames:,}", cost, f"{cost.seconds / frames / (cyclic.seconds / bench.medium):.1f}"


def first(bench: Bench) -> Rows:
    """the first run after installing, beside a later one"""
    yield "Run", "First", "Later", "Times as long"
    for suffix in (".log", ".blf") if bench.short else WRITERS:
        log, dbc = bench.described(suffix, frames=bench.medium)
        arguments = "busscope", "convert", log, "--dbc", dbc, "-o", bench.out
        with just_installed() as env:
            cold = measure(*arguments, output=bench.out, env=env)
        warm = bench.convert(log, "--dbc", dbc)
        yield f"convert {suffix}", cold, warm, f"{cold.seconds / warm.seconds:.1f}"
    log = bench.log("j1939.log", traffic.j1939, bench.medium)
    with just_installed() as env:
        waits = [dict(_figures("benchmarks.tui", "--first-screen", log, env=env))["first_screen_s"]]
    waits.append(dict(_figures("benchmarks.tui", "--first-screen", log))["first_screen_s"])
    yield "view, first screen", *(f"{wait} s" for wait in waits), f"{waits[0] / waits[1]:.1f}"


def lens(bench: Bench) -> Rows:
    """`analyze` on CANopen, beside canopen-lens"""
    yield "Traffic", "Frames", "busscope", "canopen-lens", "Times as long"
    for make, frames in ((traffic.canopen, bench.medium), (traffic.canopen, bench.frames), (traffic.sdo, bench.medium)):
        ours = bench.analyze(log := bench.log(f"{make.__name__}.log", make, frames))
        if bench.peers and find_spec("canopen_lens"):
            peer = measure("canopen_lens", log, repeats=bench.repeats)
            yield make.__name__, f"{frames:,}", ours, peer, f"{ours.seconds / peer.seconds:.1f}"
        else:
            yield make.__name__, f"{frames:,}", ours, "pip install canopen-lens==0.5.1" * bench.peers, ""


def tenfold(bench: Bench) -> Rows:
    """`analyze` on small logs that grow tenfold in one dimension; linear cost keeps the last column at 10 or less"""
    repeats = 1 if bench.short else bench.repeats
    start = bench.analyze(growth.write(bench.folder / "growing.log", growth.channels(1)), repeats=3)
    sample = bench.analyze(SAMPLE, repeats=3)
    yield "Dimension", "Count", "Cost", "At ten times", "That, in mixed samples", "Growth without start-up"
    yield "one frame", 1, start, "", "", ""
    yield "the mixed sample", "", sample, "", "", ""
    page = "--html", bench.folder / "page.html"
    for make, options in (*((make, ()) for make in growth.DIMENSIONS), (growth.findings, page)):
        count = growth.DIMENSIONS[make]
        small, large = (
            bench.analyze(growth.write(bench.folder / "growing.log", make(n)), *options, repeats=repeats)
            for n in (count, 10 * count)
        )
        own = small.cpu - start.cpu
        grown = f"{(large.cpu - start.cpu) / own:.0f}" if own > 0.15 * start.cpu else "too quick to tell"
        name = make.__name__.replace("_", " ") + " with --html" * bool(options)
        yield name, count, small, large, f"{large.seconds / sample.seconds:.1f}", grown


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
    yield "Traffic", "compare", "The two analyses, CPU", "Ratio", "analyze --baseline"
    (log, dbc), (half, _) = bench.described(".log"), bench.described(".log", frames=bench.frames // 2)
    pairs = {"unknown ids": (log, half), "dbc": (log, half, "--dbc", dbc)}
    for name, make in (("j1939", traffic.j1939), ("sdo", traffic.sdo)):
        pairs[name] = bench.log(f"{name}.log", make), bench.log(f"{name}.log", make, bench.frames // 2)
    run = partial(measure, "busscope", repeats=bench.repeats)
    for name, (good, bad, *options) in pairs.items():
        apart = sum(run("analyze", each, *options).cpu for each in (good, bad))
        cost, judged = run("compare", good, bad, *options), run("analyze", bad, "--baseline", good, *options)
        yield name, cost, f"{apart:.2f} s", f"{cost.cpu / apart:.2f}", judged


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
    with just_installed() as env:
        yield "analyze, first run", measure("busscope", "analyze", SAMPLE, env=env)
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


def _figures(module: str, *arguments: object, env: dict[str, str] | None = None) -> Rows:
    command = [sys.executable, "-m", module, *map(str, arguments)]
    yield "Figure", "Value"
    run = subprocess.run(command, capture_output=True, check=True, env=os.environ | (env or {}))
    for name, value in json.loads(run.stdout).items():
        yield name, round(value, 2)


def tui(bench: Bench) -> Rows:
    """`view` on a J1939 log of twice the ordinary size"""
    return _figures("benchmarks.tui", bench.log("j1939.log", traffic.j1939, 2 * bench.frames))


def live(bench: Bench) -> Rows:
    """20,000 frames/s for a minute, with the TUI open on a pseudo-terminal"""
    return _figures("benchmarks.live", bench.folder)


SHORT = {group.__name__: group for group in (formats, scale, transactions, first, lens, tenfold, startup)}
GROUPS = SHORT | {group.__name__: group for group in (kinds, compare, serial, batch, tui, live)}
