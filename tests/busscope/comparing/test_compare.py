import json
from pathlib import Path

import pytest

import busscope
from busscope.dissect.testing import every
from tests.busscope.comparing.stories import car, sdo_writes, write


@pytest.fixture
def compare(tmp_path):
    def run(good, bad, **options):
        return busscope.compare(write(tmp_path / "good.log", good), write(tmp_path / "bad.log", bad), **options)

    return run


def told(comparison):
    return [(each["what"], each["severity"], each["ids"]) for each in comparison.summary["differences"]]


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_counters_checksums_measurements_clocks_lengths_and_channel_names_are_no_differences(seed, compare):
    assert told(compare(car(9), car(5, seed=seed, channel="bus7", start=500))) == []


def test_ids_that_are_absent_together_lead_as_one_difference(compare):
    comparison = compare(car(), car(engine=False, flags=0x14))
    assert told(comparison) == [("missing", "warning", [0xC3, 0xC4, 0xD9]), ("bits", "warning", [0xA1])]
    assert [(entry["channel"], entry["id"]) for entry in comparison.missing] == [
        ("can0", n) for n in (0xC3, 0xC4, 0xD9)
    ]
    assert comparison.changed[0]["details"] == {"set": "0000000000000400", "clear": "0000000000000000", "share": 1}
    assert list(comparison.differences.what) == ["missing", "bits"]
    assert [entry["id"] for entry in compare(car(engine=False), car()).new] == [0xC3, 0xC4, 0xD9]


def test_an_id_too_rare_to_expect_is_not_missing(compare):
    rare = [*car(20), *every(5, 0, 20, "3F0#00"), *every(0.01, 3, 3.5, "3F1#00")]
    comparison = compare(rare, car(4))
    assert told(comparison) == [] and "2 ids only in the good log" in comparison.summary["notes"][0]
    assert told(compare(rare, car(12))) == [("missing", "warning", [0x3F0])]


def test_a_flag_that_switches_during_the_log_is_a_lesser_difference(compare):
    (each,) = compare(car(), [*car(2), *car(4, flags=0x90, start=2)]).summary["differences"]
    assert (each["severity"], each["at_s"], each["frame"] > 0) == ("info", 2, True)
    assert "byte 6 bit 7 is set" in each["summary"]


def test_ids_that_stop_before_their_period_is_learned(compare):
    dying = [entry for entry in car() if entry[0] < 0.3 or not entry[1].startswith("0C")]
    assert told(compare(car(), dying)) == [("stopped", "warning", [0xC3, 0xC4])]


def test_a_flag_above_a_number_or_among_padding_is_seen(compare):
    good, bad = (
        [(n / 10, f"0A1#{n // 4 | flag:02X}00{pad}") for n in range(40)] for flag, pad in ((0, "FC"), (0x80, "FF"))
    )
    assert compare(good, bad).changed[0]["details"]["set"] == "800003"


def test_rates_and_lengths(compare):
    assert "Id 0x0B2 is sent every 100 ms, not every 50 ms" in compare(car(), car(period=0.1)).changed[0]["summary"]
    paused = [entry for entry in car() if not (entry[1].startswith("0B2") and 1 < entry[0] < 3)]
    assert "rate" not in [what for what, *_ in told(compare(car(), paused))]
    short = [(time, frame.replace("#0102", "#01"), channel) for time, frame, channel in car()]
    assert compare(car(), short).changed[0]["summary"] == "Id 0x0B2 has 1 byte, not 2 bytes"


def test_the_last_bytes_of_a_long_frame_count_too(compare):
    good, bad = (every(0.1, 0, 3, "0A1##0" + "00" * 63 + last) for last in ("00", "40"))
    assert "byte 63 bit 6 is set" in compare(good, bad).changed[0]["summary"]


def test_channels_are_paired_by_their_ids_and_one_may_be_missing(compare):
    good = [*car(channel="a"), *every(0.1, 0, 6, "3F0#00", "b")]
    swapped = compare(good, [*car(channel="b"), *every(0.1, 0, 6, "3F0#00", "a")])
    assert told(swapped) == [] and {"good": "a", "bad": "b"} in swapped.summary["channels"]
    assert [(entry["channel"], entry["id"]) for entry in compare(good, car(channel="x")).missing] == [("b", 0x3F0)]


def test_a_database_names_the_value_and_its_measurements_are_left_out(compare, tmp_path):
    (dbc := tmp_path / "a.dbc").write_text(
        'VERSION ""\nBU_: A\nBO_ 256 Motor: 2 A\n SG_ Heat : 0|8@1+ (1,0) [0|255] "degC" A\n'
        ' SG_ Mode : 8|8@1+ (1,0) [0|255] "" A\nVAL_ 256 Mode 0 "normal" 1 "limp home" ;\n'
    )
    good = every(0.1, 0, 3, "100#1000")
    assert told(compare(good, every(0.1, 0, 1, "100#9001"), dbc=dbc)) == [("value", "info", [])]
    comparison = compare(good, every(0.1, 0, 3, "100#9001"), dbc=dbc)
    (entry,) = comparison.changed
    assert told(comparison) == [("value", "warning", [])]
    assert (entry["id"], entry["summary"]) == (0x100, "Motor.Mode is limp home, not normal")


STEPS = [(0x2000 + n, n + 1) for n in range(12)]


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        ([*STEPS[:4], (0x2004, None)], ("step 5", "refused")),
        ([*STEPS[:3], (0x2003, 99), *STEPS[4:]], ("step 4", "99")),
        ([*STEPS[:6], *STEPS[7:]], ("step 7", "2007:00", "2006:00")),
        (STEPS[:8], ("step 9", "nothing more")),
    ],
)
def test_the_first_step_at_which_a_start_up_parts_ways(steps, words, compare):
    first = compare(sdo_writes(*STEPS), sdo_writes(*steps)).summary["differences"][0]
    assert (first["what"], first["node"]) == ("sequence", 5) and all(word in first["summary"] for word in words)


def test_a_log_that_begins_or_ends_within_the_start_up_does_not_part_ways(compare):
    whole = sdo_writes(*STEPS)
    assert told(compare(whole, [entry for entry in whole if 0.42 < entry[0] < 0.92])) == []


def test_latencies_and_settings(compare):
    slow = compare(sdo_writes(*STEPS), sdo_writes(*STEPS, latency=0.04))
    assert [entry["summary"] for entry in slow.changed] == ["Node 5: sdo_download takes 40 ms, not 2 ms (median)"]

    def version(text):
        return [*sdo_writes(), (0.2, "605#400A100000000000"), (0.21, f"585#430A1000{text.encode().hex()}")]

    first = compare(version("1.02"), version("1.07")).summary["differences"][0]
    assert (first["what"], first["severity"], first["good"], first["bad"]) == ("setting", "warning", "1.02", "1.07")


def test_trouble_codes_and_states_that_only_one_has(samples):
    good, bad = samples / "j1939_healthy.log", samples / "j1939_overheating.log"
    found = [each["summary"] for each in busscope.compare(good, bad).summary["differences"]]
    assert "SPN 100 FMI 1" in found[0] and any("red_stop_lamp is on" in text for text in found)
    assert any("Only in the good log" in entry["summary"] for entry in busscope.compare(bad, good).changed)
    assert told(busscope.compare(bad, bad)) == []


def test_a_unit_that_is_missing_from_a_serial_line(samples, tmp_path):
    lines = (samples / "j1587_healthy.log").read_text().splitlines(keepends=True)
    nodes = busscope.analyze(samples / "j1587_healthy.log").frames.node
    head = len(lines) - len(nodes)
    (tmp_path / "bad.log").write_text(
        "".join(lines[:head] + [line for line, n in zip(lines[head:], nodes, strict=True) if n != 136])
    )
    missing = busscope.compare(samples / "j1587_healthy.log", tmp_path / "bad.log").missing
    assert [(entry["id"], entry["node"]) for entry in missing] == [(136, 136)]


def test_the_command_prints_text_json_and_a_page(cli, tmp_path):
    good, bad = write(tmp_path / "<b>good.log", car()), write(tmp_path / "bad.log", car(engine=False, flags=0x14))
    result = cli("compare", good, bad, "--html", tmp_path / "page.html")
    assert result.code == 0 and result.out.startswith("2 clear differences") and "0x0C3, 0x0C4 and 0x0D9" in result.out
    page = (tmp_path / "page.html").read_text("utf-8")
    assert '<mark title="byte 6: 00010100">14</mark>' in page and "&lt;b&gt;good.log" in page
    narrowed = json.loads(cli("compare", good, bad, "--json", "--filter", "id == 0xA1").out)
    assert (narrowed["missing"], narrowed["new"], [entry["id"] for entry in narrowed["changed"]]) == ([], [], [0xA1])


def test_mistakes_are_named_and_no_input_is_replaced(cli, tmp_path):
    good = write(tmp_path / "good.log", car(1))
    for arguments, words in [
        ((good, tmp_path / "none.log"), "none.log"),
        ((good, tmp_path), "not a complete busscope output folder"),
        ((good, good, "--html", good), "is an input"),
        ((good, good, "--filter", "severity == error"), "not by 'severity'"),
    ]:
        result = cli("compare", *arguments)
        assert result.code == 2 and words in result.err


def test_real_pairs(corpus):
    pairs = Path(corpus, "traffic", "pairs")
    fiesta = busscope.compare(corpus / "field/ElDominio+CANBUSlogs+accel.log", pairs / "ElDominio+CANBUSlogs+noecu.log")
    absent = [
        int(name, 16)
        for name in [
            "FD",
            "200",
            "201",
            "205",
            "231",
            "268",
            "280",
            "2BA",
            "360",
            "364",
            "420",
            "424",
            "428",
            "4F1",
            "4FF",
        ]
    ]
    assert told(fiesta)[0] == ("missing", "warning", absent)
    first = busscope.compare(*(pairs / f"rusefi+can-log-tools+{name}.trc" for name in ("happy", "unhappy"))).changed[0]
    assert (first["id"], first["details"]["set"]) == (0xEF, "0000080000080000")
