import gc
import random
import weakref

import pyarrow as pa
import pytest

import busscope
from busscope.filtering import FilterError, parse_filter
from busscope.output.schemas import TABLES

LOG = """\
(100.0) can0 1FB3FFFF#
(100.5) can0 1FD3FFFF#R
(100.502) can0 1FD3FFFF#28008403F85C2600 R
(101.0) can1 181#1122
(102.0) can0 1FD5FFFF#00006810C05D4701
(103.0) can0 1FE5FFFF#11 T
(104.0) can1 200##1AA
"""


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("filter") / "a.log"
    path.write_text(LOG)
    return path


@pytest.mark.parametrize(
    ("text", "frames"),
    [
        ("protocol == ioc002 and node == 5", [4, 5]),
        ("id in 0x180..0x1FF", [3]),
        ("id in (0x181, 0x200..0x2FF)", [3, 6]),
        ("node not in [3, 5]", [3, 6]),
        ("node != 3", [3, 4, 5, 6]),
        ("protocol == null", [3, 6]),
        ("node == 3 or node == 5 and direction == tx", [0, 1, 2, 5]),
        ("not (extended || fd)", [3]),
        ("kind == remote", [1]),
        ("channel = 'CAN1'", [3, 6]),
        ("message ~ point", [5]),
        ('data ~ "5D 47"', [4]),
        ("data == 1122", [3]),
        ("data[1] >= 0x22", [3]),
        ("time in 1..2.5", [3, 4]),
        ("time >= 1970-01-01T00:01:43", [5, 6]),
        ("source_current > 1.5e3", [4]),
        ("status.temperature <= 38 and supply_voltage == 23800", [2]),
        ("`output_1` == high", [5]),
        ("severity >= warning", [0, 1, 2, 3, 4, 5, 6]),
    ],
)
def test_frames_and_their_signals_are_narrowed(log, text, frames):
    result = busscope.analyze(log, filter=text)
    assert result.frames["frame"].tolist() == frames
    assert set(result.signals["frame"]) == set(frames) & {2, 4, 5}


@pytest.mark.parametrize(
    ("text", "kinds"),
    [
        ("severity >= warning", ["overload"]),
        ("kind == restart", ["restart"]),
        ("summary contains 'module 5' and id == 0x181", ["overload"]),
        ("kind == remote", ["restart", "overload"]),
    ],
)
def test_findings_are_narrowed_but_still_drawn_from_all_frames(log, text, kinds):
    result = busscope.analyze(log, filter=text)
    assert result.events["kind"].tolist() == kinds
    assert {finding["kind"] for finding in result.summary["findings"]} == set(kinds)


def test_a_signal_that_the_recording_lacks_is_pointed_out(log):
    assert "EngineSpeed" in busscope.analyze(log, filter="EngineSpeed > 5").summary["notes"][0]


@pytest.mark.parametrize(
    ("text", "culprit", "words"),
    [
        ("protcol == can", "protcol", "did you mean 'protocol'"),
        ("protocol == ioc02", "ioc02", "did you mean 'ioc002'"),
        ("id == 18F", "18F", "0x"),
        ("node == 5 node == 6", "node", "'and' or 'or'"),
        ("(node == 5", "", "expected ')'"),
        ("message > abc", ">", "order"),
        ("id in 5..1", "5", "lower end"),
        ("summary ~ 'open", "'", "never closed"),
        ("__import__('os').system", "(", "expected a comparison"),
        ("(" * 500, "(", "too deeply"),
    ],
)
def test_a_mistake_is_pointed_at(text, culprit, words):
    with pytest.raises(FilterError) as caught:
        parse_filter(text)
    error = caught.value
    assert text[error.position : error.position + error.length] == culprit
    assert words in error.problem


def test_any_jumble_is_either_refused_or_applied(log):
    result, chance, applied = busscope.analyze(log), random.Random(3), 0
    names = ["id", "node", "data", "data[0]", "time", "kind", "severity", "fd", "summary", "value", "temperature"]
    values = [
        "5",
        "-1.5",
        "1e999",
        "9" * 30,
        "null",
        "error",
        "'a'",
        "1..2",
        "(1, null)",
        "0001-01-01",
        "true",
        "1..null",
    ]
    for _ in range(1500):
        words = [chance.choice(names), chance.choice(["==", "!=", "<", "~", "in", "not in"]), chance.choice(values)]
        try:
            narrow = parse_filter(" ".join(words))
        except FilterError:
            continue
        applied += 1
        for name in TABLES:
            assert len(narrow.mask(name, result.arrow(name), result.arrow("signals"))) == len(result.arrow(name))
    assert applied > 300


def test_a_table_is_let_go_without_a_collection():
    table = pa.table({"id": [1, 2]})
    alive = weakref.ref(table)
    gc.disable()
    try:
        parse_filter("id == 1 or id == 3").mask("frames", table)
        del table
        assert alive() is None
    finally:
        gc.enable()
