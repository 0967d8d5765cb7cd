import random

import pandas as pd
import pytest

import busscope
from busscope.analysis import Analysis

DBC = """VERSION ""
BO_ 256 Engine: 1 E
 SG_ Speed : 0|8@1+ (10,0) [0|0] "" E
BO_ 512 Cab: 1 E
 SG_ Door : 0|8@1+ (1,0) [0|0] "" E
BO_ 768 Pump: 1 E
 SG_ Speed : 0|8@1+ (1,0) [0|0] "" E
"""


@pytest.fixture
def bus(tmp_path, monkeypatch):
    """Writes a log from rows of milliseconds, id and value."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.dbc").write_text(DBC)

    def write(rows):
        (tmp_path / "a.log").write_text("".join(f"({ms / 1000:.6f}) can0 {i:03X}#{v:02X}\n" for ms, i, v in rows))
        return busscope.analyze("a.log", dbc="a.dbc")

    return write


def rows_of(table):
    cells = table.drop(columns="time").astype(object)
    return [
        (time.value // 10**6, *row)
        for time, row in zip(table.time, cells.where(cells.notna(), None).values, strict=True)
    ]


# The engine sends every 100 ms until 1.5 s, and the door when it moves. The recording ends at 3 s.
STORY = sorted(
    [*((ms, 256, 1 + (ms > 1250)) for ms in range(1000, 1501, 100)), (1150, 512, 1), (2500, 512, 0), (3000, 1, 0)]
)


def test_a_row_at_each_change_and_when_a_cyclic_signal_goes_silent(bus):
    table = bus(STORY).extract(["Speed", "cab.door"])
    assert list(table.columns) == ["time", "Speed", "cab.door"]
    assert rows_of(table) == [(1000, 10, None), (1150, 10, 1), (1300, 20, 1), (1850, None, 1), (2500, None, 0)]


def test_a_grid_runs_to_the_end_of_the_recording(bus):
    result = bus(STORY)
    assert rows_of(result.extract("Speed", "Door", every="500ms")) == [
        *[(1000, 10, None), (1500, 20, 1), (2000, None, 1), (2500, None, 0), (3000, None, 0)]
    ]
    assert result.extract("Speed", every=1, hold="forever").Speed.tolist() == [10, 20, 20]
    assert rows_of(result.extract("Door", hold=0.25)) == [(1150, 1), (1400, None), (2500, 0), (2750, None)]


def test_a_signal_with_two_rates_is_not_silent_at_the_slower(bus):
    times = [*range(0, 2000, 10), *range(2000, 8000, 1000)]
    assert bus([(ms, 256, 1) for ms in times]).extract("Speed", every=0.1).Speed.notna().all()


def test_a_signal_sent_in_a_burst_at_each_change_is_held(bus):
    result = bus([(start + 10 * n, 512, 1) for start in (0, 3000, 4000, 9000) for n in range(5)])
    assert result.extract("Door", every=0.5).Door.notna().all()


def test_no_value_is_held_across_a_jump_of_the_clock(bus):
    result = bus([(9000, 512, 1), (9100, 256, 1), (1000, 256, 2), (1100, 256, 3)])
    assert rows_of(result.extract("Speed", "Door")) == [
        (9000, None, 1),
        (9100, 10, 1),
        (1000, 20, None),
        (1100, 30, None),
    ]


@pytest.mark.parametrize("every", [None, "70ms"])
def test_files_match_pandas_however_the_work_is_cut(bus, cli, monkeypatch, every):
    rng = random.Random(18)
    story = sorted((rng.randrange(100, 600) * 10, rng.choice([256, 512]), rng.randrange(3)) for _ in range(300))
    result = bus(story)
    times = sorted({ms + late for ms, _, _ in story for late in (0, 45)})
    times = (
        range(-(-story[0][0] // 70) * 70, story[-1][0] + 1, 70) if every else [t for t in times if t <= story[-1][0]]
    )
    expected = pd.DataFrame({"ms": times})
    for name, ident, scale in (("Speed", 256, 10.0), ("Door", 512, 1.0)):
        samples = pd.DataFrame([(ms, v * scale) for ms, i, v in story if i == ident], columns=["ms", name])
        expected = pd.merge_asof(expected, samples, on="ms", tolerance=44)
    if not every:
        marked = expected[["Speed", "Door"]].fillna(-1)
        expected = expected[(marked != marked.shift()).any(axis=1)]
    expected = rows_of(expected.assign(time=pd.to_datetime(expected.ms, unit="ms")).drop(columns="ms"))
    assert rows_of(result.extract("Speed", "Door", every=every, hold="45ms")) == expected

    monkeypatch.setitem(Analysis.__init__.__kwdefaults__, "batch_frames", 37)
    monkeypatch.setattr("busscope.output.aligned._CELLS", 10)
    options = (
        "--dbc",
        "a.dbc",
        "--signal",
        "Speed",
        "--signal",
        "Door",
        "--hold",
        "45ms",
        *(("--every", every) if every else ()),
    )
    assert cli("extract", "a.log", *options, "-o", "out.csv").code == 0
    busscope.extract("a.log", ["Speed", "Door"], "out.parquet", every=every, hold=0.045, dbc="a.dbc")
    assert rows_of(pd.read_csv("out.csv", parse_dates=["time"])) == rows_of(pd.read_parquet("out.parquet")) == expected


def test_several_senders_are_never_mixed(bus, samples):
    assert rows_of(table := bus([(0, 256, 1), (10, 768, 2)]).extract("Speed")) == [(0, 10, None), (10, 10, 2)]
    assert list(table.columns) == ["time", "Engine.Speed", "Pump.Speed"]
    modules = busscope.analyze(samples / "ioc002_short_circuit.log")
    assert modules.extract("temperature").drop(columns="time").max().to_dict() == {
        "temperature@3": 71,
        "temperature@5": 38,
    }
    assert set(modules.extract("status.temperature@5")["status.temperature@5"]) == {38}


def test_a_misspelt_name_gets_the_nearest(bus, cli, tmp_path):
    with pytest.warns(UserWarning, match="did you mean 'Door'"):
        assert bus(STORY).extract("Speed", "Dor").Dor.isna().all()
    run = cli("extract", "a.log", "--dbc", "a.dbc", "--signal", "Engine.Sped", "-o", "out.csv")
    assert (run.code, "did you mean 'Speed'" in run.err, (tmp_path / "out.csv").exists()) == (2, True, False)


@pytest.mark.parametrize("keywords", [{"every": 0}, {"every": "fast"}, {"hold": [1]}, {"signals": 5}, {"signals": []}])
def test_bad_arguments(bus, keywords):
    with pytest.raises(busscope.ConfigError):
        bus(STORY).extract(**{"signals": "Speed"} | keywords)
