"""`[[checks]]`. `run` tells each story whole and in random batches, and fails if the tables differ."""

import json
import random

import pytest

import busscope
from busscope.dissect.testing import every, run
from busscope.filtering import checker

DBC = """VERSION ""
BU_: A B
BO_ 256 Motor: 2 A
 SG_ Heat : 0|8@1+ (1,0) [0|255] "degC" B
 SG_ Mode : 8|8@1+ (1,0) [0|255] "" B
BO_ 512 Fan: 1 B
 SG_ Speed : 0|8@1+ (1,0) [0|255] "rpm" A
VAL_ 256 Mode 0 "idle" 1 "limp home" ;
"""


@pytest.fixture
def project(tmp_path):
    def write(when, **keys):
        lines = [f"{key} = {json.dumps(value)}" for key, value in ({"name": "Rule", "when": when} | keys).items()]
        (tmp_path / "p.toml").write_text("\n".join(["[[checks]]", *lines]))
        return tmp_path / "p.toml"

    return write


@pytest.fixture
def spans(project, tmp_path):
    (tmp_path / "a.dbc").write_text(DBC)

    def of(story, when, end=None, **keys):
        tables = run(story, config=project(when, **keys), dbc=(tmp_path / "a.dbc",), end=end)
        return [(round(e.time, 3), e.end and round(e.end, 3)) for e in tables.of_kind("check_failed")]

    return of


def heat(*values):
    return [(n / 10, f"100#{value:02X}00") for n, value in enumerate(values)]


def test_only_a_span_that_lasts_counts_and_it_begins_with_the_condition(spans):
    story = heat(60, 70, 70, 60, 70, 70, 70, 70, 70, 60, 70)
    assert spans(story, "Motor.Heat > 65", for_s=0.5) == [(0.4, 0.9)]
    assert spans(story, "heat > 65") == [(0.1, 0.3), (0.4, 0.9), (1.0, None)]


def test_values_of_several_messages_are_held_and_unknown_until_they_come(spans):
    story = [*heat(*[70] * 10), (0.25, "200#00"), (0.65, "200#09")]
    assert spans(story, "Heat > 65 and Speed == 0") == [(0.25, 0.65)]
    assert spans(story, "Heat > 65 and not Speed > 0") == [(0.25, 0.65)]
    assert spans(story, "Speed > 5 or Nothing > 1") == [(0.65, None)]


def test_a_cyclic_value_lapses_once_its_message_has_gone_silent(spans):
    story = [*heat(*[70] * 6), (3, "200#00"), (4, "200#00")]
    assert spans(story, "Heat > 65") == [(0, 1.5)]
    assert spans(story, "Heat > 65 and Speed == 0") == []
    assert spans(story, "Heat > 65 and Speed == 0", hold_s=60) == [(3, None)]


def test_time_passes_on_a_silent_bus(spans):
    assert spans(heat(60, 70), "Heat > 65", for_s=2, end=3) == [(0.1, None)]
    assert spans(heat(60, 70), "Heat > 65", for_s=2, end=2) == []


def test_labels_and_the_bytes_of_unknown_ids(spans):
    story = [(0, "100#0000"), (1, "100#0001"), (1.5, "300#07"), (2, "301#00"), (2.5, "301#R"), (3, "300#01")]
    assert spans(story, "Mode == 'limp home'") == [(1, None)]
    assert spans(story, "id == 0x300 and data[0] > 5") == [(1.5, 3)]
    assert spans(story, "(id == 0x300 and data[0] > 5) and (id == 0x301 and data[0] == 0)") == [(2, 3)]


def test_each_device_is_held_to_its_own_values(project):
    def engine(address, speed, coolant):
        return [
            *every(0.1, 0, 2, f"0CF004{address:02X}#FFFFFF00{speed:02X}FFFFFF"),
            *every(0.5, 0.01, 2, f"18FEEE{address:02X}#{coolant + 40:02X}FFFFFFFFFFFFFF"),
        ]

    story = [*engine(0, 0x40, 80), *engine(1, 0x10, 110), *engine(2, 0x40, 110)]

    def nodes(when):
        return [event.node for event in run(story, config=project(when), protocols=["j1939"]).of_kind("check_failed")]

    assert nodes("engine_speed > 2000 and engine_coolant_temperature > 100") == [2]
    assert nodes("node != 2 and engine_speed > 2000") == [0]
    assert nodes("(node == 0 and engine_speed > 2000) and (node == 1 and engine_coolant_temperature > 100)") == [0]


@pytest.mark.parametrize("seed", range(3))
def test_spans_agree_with_a_walk_through_the_frames(seed, spans, monkeypatch):
    monkeypatch.setattr(checker, "KEPT_EVENTS", 4)
    chance = random.Random(seed)
    story = [(n / 100, chance.choice(["100#0000", "100#5000", "100#5000", "200#00", "200#01"])) for n in range(300)]
    last, start, expected = {}, None, []
    for time, frame in story:
        last[frame[:3]] = int(frame[4:6], 16)
        if last.get("100", 0) > 65 and last.get("200") == 0:
            start = time if start is None else start
        elif start is not None:
            expected, start = expected + [(start, time)] * (time - start > 0.015), None
    found = spans(story, "Heat > 65 and Speed == 0", for_s=0.02)
    assert len(expected) > 8 and [span for span in found if span[1]] == expected


def test_a_failure_is_a_problem_that_fails_the_run_live_too(cli, samples, project):
    log, config = samples / "ioc002_healthy.log", project("status.temperature > 0", for_s=0.5, severity="error")
    result = cli("analyze", log, "--config", config, "--fail-on", "error", "--json")
    problems = [(problem["code"], problem["severity"]) for problem in json.loads(result.out)["incidents"]]
    assert (result.code, problems) == (1, [("check.failed", "error")] * 2)  # one for each module
    assert "Rule: status.temperature > 0" in cli("live", "--replay", log, "--speed", 0, "--config", config).out


def test_a_failure_joins_the_incident_of_the_fault_that_it_follows(samples, project):
    config = project("red_stop_lamp == on")
    events = busscope.analyze(samples / "j1939_overheating.log", config=config).events.set_index("event")
    (failure,) = events[events.kind == "check_failed"].itertuples()
    assert "SPN 100" in events.summary[failure.cause] and failure.incident == failure.cause


def test_a_check_that_cannot_be_made_is_no_pass(cli, samples, project):
    out = cli("analyze", samples / "ioc002_healthy.log", "--config", project("status.temperatur > 65")).out
    assert out.startswith("No problems found, but 1 check could not be made") and "did you mean 'temperature'" in out


@pytest.mark.parametrize(
    ("when", "keys", "words"),
    [
        ("Heat >", {}, "checks[1].when: expected a value"),
        ("severity == error", {}, "'severity' here is neither"),
        ("Heat > 1", {"for_s": -1}, "checks[1].for_s: must be 0 or more"),
        ("Heat > 1", {"severity": "fatal"}, "must be one of info, warning, error"),
        ("Heat > 1", {"for": 1}, "did you mean 'for_s'"),
    ],
)
def test_mistakes_are_named(when, keys, words, cli, samples, project):
    result = cli("analyze", samples / "ioc002_healthy.log", "--config", project(when, **keys))
    assert result.code == 2 and words in result.err
