import csv
import json
from pathlib import Path

import pytest

import busscope
from busscope.analysis import Analysis
from busscope.batch import Batch
from busscope.comparing.differences import differences
from busscope.comparing.gathering import Gatherer
from busscope.dissect.testing import batch_of, every, run
from busscope.engine.core import Engine
from busscope.engine.plugins import Plugins
from busscope.options import Options
from tests.busscope.comparing.stories import car, sdo_writes, write

FIXTURES = Path(__file__).parents[2] / "fixtures"


@pytest.fixture
def good(tmp_path):
    return write(tmp_path / "good.log", car())


def alarms(story, *baseline, **options):
    """`run` also fails if the tables depend on the batches."""
    return [(event.code, event.details.get("ids")) for event in run(story, baseline=baseline, **options).warnings]


def test_deviations_are_findings(good):
    assert alarms(car(seed=1), good, cuts=0) == []
    assert alarms(car(engine=False, flags=0x14), good) == [
        ("baseline.missing", [0xC3, 0xC4, 0xD9]),
        ("baseline.bits", [0xA1]),
    ]


def test_what_any_of_several_baselines_does_is_normal(good, tmp_path):
    other = write(tmp_path / "other.log", car(engine=False, flags=0x14, period=0.1, channel="vcan3"))
    assert alarms(car(engine=False, flags=0x14, period=0.1), good, other, cuts=0) == []
    assert alarms(car(flags=0x50), good, other, cuts=0) == [("baseline.bits", [0xA1])]


def test_what_the_good_machine_does_too_is_set_aside_unless_it_is_graver(tmp_path):
    def pausing(seconds):
        return [entry for entry in car(9) if not (entry[1].startswith("0B2") and 2 < entry[0] < 2 + seconds)]

    good = write(tmp_path / "good.log", pausing(0.6))
    assert [event.kind for event in run(pausing(0.8), cuts=0).warnings] == ["cycle_gap"]
    (gap,) = run(pausing(0.8), baseline=(good,), cuts=1).of_kind("cycle_gap")
    assert (gap.severity, gap.details["set_aside"]) == ("info", "the baseline does this too")
    for graver in (4, 9):
        assert "cycle_gap" in [event.kind for event in run(pausing(graver), baseline=(good,), cuts=0).warnings]


def test_only_the_same_refusal_is_set_aside(tmp_path):
    good = write(tmp_path / "good.log", sdo_writes((0x2000, None), (0x2001, 1)))
    tables = run(sdo_writes((0x2000, None), (0x2001, None)), baseline=(good,))
    assert [(e.details["object"], e.severity) for e in tables.of_kind("rejected")] == [
        ("2000:00", "info"),
        ("2001:00", "warning"),
    ]


def test_routine_exchanges_are_compared_whatever_the_batches(tmp_path):
    def polling(value, latency):
        poll = "605#4000200000000000", f"585#4F002000{value:02X}000000", "605#2F01200007000000", "585#6001200000000000"
        steps = zip((0.5, 0.5 + latency, 0.53, 0.532), poll, strict=True)
        return [*sdo_writes(), *(entry for start, frame in steps for entry in every(0.05, start, start + 3, frame))]

    good = write(tmp_path / "good.log", polling(1, 0.002))
    found = run(polling(2, 0.02), baseline=(good,)).of_kind("deviation")
    assert sorted((event.details["good"], event.details["bad"]) for event in found) == [("1", "2"), ("2 ms", "20 ms")]


@pytest.mark.parametrize("name", ["j1939_overheating", "modbus_loose_connector", "can_loose_connector"])
def test_a_converted_folder_excuses_all_of_its_own_log(name, samples, tmp_path):
    result = busscope.analyze(log := samples / f"{name}.log")
    result.to_parquet(tmp_path / "good")
    summary = busscope.analyze(log, baseline=tmp_path / "good").summary
    assert result.summary["incidents"] and [problem["summary"] for problem in summary["incidents"]] == []
    assert "deviation" not in {entry["kind"] for entry in summary["kinds"]}


def test_a_folder_of_format_1(good):
    old = FIXTURES / "v1" / "output"
    assert busscope.compare(old, FIXTURES / "v1" / "recording.log").summary["differences"] == []
    summary = busscope.analyze(good, baseline=old).summary
    assert "baseline.new" in {problem["code"] for problem in summary["incidents"]}


def test_a_live_bus_has_its_deviation_before_the_end_and_keeps_its_number(good):
    story = [*car(14, engine=False), *every(0.1, 12, 14, "0C4#00")]
    with Analysis([good], Options(baseline=(good,))) as analysis:
        engine, seen = analysis.engine, []
        for second in range(14):
            list(engine.feed(batch_of(entry for entry in story if second <= entry[0] < second + 1)))
            seen.append([row for row in engine.results.pending_events() if row.code == "baseline.missing"])
        (final,) = [row for part in engine.finish() for row in part.events if row.code == "baseline.missing"]
    assert [(row.event, json.loads(row.details)["ids"]) for row in seen[11]] == [(final.event, [0xC3, 0xC4, 0xD9])]
    assert json.loads(final.details)["ids"] == [0xC3, 0xD9]


def test_every_command_takes_it(cli, good, tmp_path):
    bad = write(tmp_path / "bad.log", car(engine=False))
    assert cli("analyze", bad, "--baseline", good, "--fail-on", "warning").code == 1
    assert "3 ids are missing" in cli("live", "--replay", bad, "--speed", 0, "--baseline", good).out
    assert cli("convert", bad, "--baseline", good, "-o", tmp_path / "out").code == 0
    assert list(busscope.load(tmp_path / "out").events.kind) == ["deviation"]
    batch = "batch", bad, "--baseline", good, "-o", tmp_path / "fleet", "-j", 1
    assert "3 ids are missing" in cli(*batch).out
    write(good, car(engine=False))
    assert "1 log converted" in (out := cli(*batch).out) and "missing" not in out


def test_an_unusable_baseline_is_named_and_none_is_replaced(cli, good, tmp_path):
    cli("convert", good, "-o", tmp_path / "whole")
    cli("convert", good, "-o", tmp_path / "some", "--tables", "events")
    cli("convert", good, "-o", tmp_path / "narrow", "--filter", "id == 0xA1")
    for name, words in [
        ("none.log", "none.log"),
        ("some", "no frames.parquet"),
        ("narrow", "--filter"),
        ("whole", "is an input"),
    ]:
        result = cli("convert", good, "--baseline", tmp_path / name, "-o", tmp_path / "whole", "--overwrite")
        assert result.code == 2 and words in result.err


def test_the_halves_of_a_steady_real_log_give_no_warning_against_each_other(corpus):
    def profile(batch):
        engine = Engine(Plugins(Options()))
        engine.results.reviewers.append(gatherer := Gatherer(engine))
        list(engine.feed(batch)), list(engine.finish())
        return gatherer.profile()

    with (corpus / "verdicts.tsv").open(encoding="utf-8") as file:
        steady = [row["file"] for row in csv.DictReader(file, delimiter="\t") if row["inject_s"]]
    assert steady
    for name in steady:
        with Analysis([corpus / name], Options()) as analysis:
            whole = Batch.concat(list(analysis.recording))
        one, two = map(profile, whole.split(len(whole) // 2))
        assert [each.summary for each in differences(one, two) + differences(two, one) if each.firm] == [], name
