"""The store, cut into many small blocks, against the plain tables."""

import gc
import math
import random
import sys

import numpy as np
import pytest

import busscope
from busscope.analysis import read_filter
from busscope.cli.view import open_loader
from busscope.dissect.testing import every
from busscope.options import Options
from busscope.tui.model import Cursor, Model
from busscope.tui.store import findings, spill, states, store
from busscope.tui.store import loader as loaders
from busscope.tui.store.arrays import group
from busscope.tui.store.selection import Selector
from busscope.tui.store.signals import values_of


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(store, "BLOCK_FRAMES", 20)
    monkeypatch.setattr(store, "BLOCK_TRANSACTIONS", 16)
    monkeypatch.setattr(loaders, "BATCH_FRAMES", 10)
    monkeypatch.setattr(loaders, "_FIRST_FRAMES", 20)
    monkeypatch.setattr("busscope.tui.store.folder.BATCH_FRAMES", 20)


def load(source, keep_bytes=None, **options):
    loader = open_loader([str(source)], Options(**options))
    loader.store = store.Store(keep_bytes)
    loader.start()
    loader.wait()
    assert loader.error is None
    return loader.store


def select(loaded, text=None):
    return Selector(read_filter(text)).select(loaded.snapshot, math.inf)


def frames_of(selection):
    return [block.read(row) for block, row in map(selection.frames.locate, range(len(selection.frames)))]


@pytest.mark.parametrize("as_folder", [False, True], ids=["log", "folder"])
def test_frames_values_and_filters_agree_with_the_tables(short_circuit, tmp_path, as_folder):
    result = busscope.analyze(short_circuit)
    result.to_parquet(tmp_path / "out")
    loaded = load(tmp_path / "out" if as_folder else short_circuit)
    assert len(loaded.snapshot.frames) > 10
    values = [(f.frame, v.series.signal, v.value) for f in frames_of(select(loaded)) for v in values_of(f)]
    assert sorted(values) == sorted(result.signals[["frame", "signal", "value"]].itertuples(index=False, name=None))
    for text in ("node == 5 and time in 3..9", "data[0] == 0x28 or kind == remote", "status.source_current > 1000"):
        expected, selection = busscope.analyze(short_circuit, filter=text), select(loaded, text)
        assert [frame.frame for frame in frames_of(selection)] == list(expected.frames.frame) != []
        assert (len(selection.transactions), len(selection.findings)) == (
            len(expected.transactions),
            len(expected.events),
        )

    model, signals = Model(loaded, live=False), result.signals
    for frame in (30, 171, 200, 377):
        model.move(Cursor(0, frame))
        past = signals[(signals.frame <= frame) & (signals.node == 3)]
        latest = model.latest(loaded.lanes.find("can0", "ioc002", 3))
        assert {v.series.signal: v.value for v in latest} == dict(zip(past.signal, past.value, strict=True))


def test_density_counts_every_frame_at_any_zoom(short_circuit):
    selection = select(load(short_circuit))
    places = np.array([frame.at for frame in frames_of(selection)])
    fine, coarse = np.arange(1001) * 20_000_000, np.arange(11) * 2_000_000_000
    assert selection.density(fine).sum(axis=0).tolist() == np.histogram(places, fine)[0].tolist()
    counts = selection.density(coarse).sum(axis=0)
    assert counts.sum() == len(places) and np.abs(counts - np.histogram(places, coarse)[0]).max() <= 2


def test_a_slow_filter_goes_on_where_it_stopped(short_circuit):
    loaded, selector = load(short_circuit), Selector(read_filter("node == 5"))
    shares = []
    while (selection := selector.select(loaded.snapshot, -1)) is None:
        shares.append(selector.share)
    assert len(selection.frames) == 193 and len(shares) > 10 and shares == sorted(set(shares))


def test_a_clock_set_back_keeps_frames_and_findings_in_order(write_log):
    healthy, overloaded = "1FD3FFFF#28008403F85C2600", "1FD3FFFF#28006810F85C4701"
    story = [*every(0.1, 90, 105, healthy), *every(0.1, 100, 102, healthy), *every(0.1, 102, 104, overloaded)]
    selection = select(load(write_log(story)))
    places = [frame.at for frame in frames_of(selection)]
    assert places == sorted(places) and places[-1] == pytest.approx(18.8e9)
    (overload,) = (record for record in selection.findings.index if record["row"].kind == "overload")
    assert overload["at"] == places[170]
    (track,) = (t for t in selection.snapshot.tracks[overload["lane"]] if t.variable == "status")
    assert [span.state for span in track.at(np.array([places[130], places[169], places[171]]))] == [
        "ok",
        "ok",
        "overload",
    ]


def test_a_log_without_times_counts_frames(tmp_path):
    (tmp_path / "a.log").write_text("  can0  123   [2]  01 02\n" * 50)
    model = Model(load(tmp_path / "a.log"), live=False)
    assert model.time(frames_of(model.selection)[42].at) == "#42"


def test_a_long_run_lets_old_blocks_and_their_files_go(write_log, monkeypatch):
    monkeypatch.setattr(spill, "_CACHE_BYTES", 1000)
    chance = random.Random(1)
    log = write_log([(n / 10, f"123#{chance.randbytes(8).hex()}") for n in range(3000)])
    others = [each for each in gc.get_objects() if type(each) is spill._File]
    gc.disable()
    try:
        snapshot = load(log, keep_bytes=16_000).snapshot
        files = [each for each in gc.get_objects() if type(each) is spill._File and each not in others]
    finally:
        gc.enable()
    assert snapshot.total == 3000 and snapshot.frames[-1].last_frame == 2999 and snapshot.start > 150e9
    assert 10_000 < sum(file.size for file in files) < 19_000


def test_too_many_findings_and_states_cost_the_least_severe_and_the_oldest(short_circuit, monkeypatch):
    monkeypatch.setattr(findings, "MAX_FINDINGS", 6)
    monkeypatch.setattr(states, "MAX_SPANS", 60)
    snapshot = load(short_circuit).snapshot
    assert snapshot.findings.counts == [0, 0, 6] and snapshot.dropped_findings == 4
    assert sum(track.closed.shape[1] for tracks in snapshot.tracks.values() for track in tracks) <= 60


@pytest.mark.parametrize("top", [3, 2**40])
def test_grouping_is_stable_for_narrow_and_wide_keys(top):
    chance = np.random.default_rng(1)
    one, two = chance.choice(chance.integers(-1, top, 4), (2, 200))
    order, bounds = group(one, two)
    assert order.tolist() == np.lexsort((two, one)).tolist()
    assert len(bounds) - 1 == len(set(zip(one, two, strict=True)))


def test_unusable_input_is_refused_before_the_screen_opens(cli, short_circuit, tmp_path, monkeypatch):
    assert "needs a terminal" in cli("view", short_circuit).err
    assert cli("convert", short_circuit, "-o", tmp_path / "out").code == 0
    monkeypatch.setattr(type(sys.stdout), "isatty", lambda _: True, raising=False)
    monkeypatch.setattr(type(sys.stdin), "isatty", lambda _: True, raising=False)
    for arguments, complaint in (
        ([tmp_path / "none.log"], "none.log"),
        ([tmp_path], "summary.json"),
        ([tmp_path / "out", "--bitrate", "250000"], "only --filter applies"),
        ([short_circuit, "--filter", "node =="], "expected a value"),
        (["-"], "pipe a log in"),
    ):
        run = cli("view", *arguments)
        assert run.code == 2 and complaint in run.err
