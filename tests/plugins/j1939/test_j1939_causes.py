"""Extended transport, broken rules, two senders on one address, charging, and what is not J1939."""

import random

import pytest

from busscope.dissect.testing import every
from tests.plugins.j1939.frames import (
    DM1,
    EEC1,
    ENGINE,
    TOOL,
    VIN,
    abort,
    ack,
    announce,
    bam,
    claim,
    cts,
    outcomes,
    paced,
    packets,
    request,
    run,
    three,
)

PGN, DATA, POOL = 0xFF10, bytes(range(30)), 0xE700
RTS, ACKNOWLEDGED = announce(16, ENGINE, TOOL, 30, PGN), announce(19, TOOL, ENGINE, 30, PGN)
SENT = packets(DATA, to=TOOL)
CLEAR, OIL = "18FECA00#00FF00000000FFFF", "18FECA00#04FF64000101FFFF"


def codes(tables):
    return [(event.code.removeprefix("j1939."), event.severity, event.node) for event in tables.events]


def told(frames, step=0.05, **options):
    return run([(0, EEC1), *paced(5, frames, step)], **{"end": 20, "cuts": 0, **options})


def extended(data, window=200):
    """An object pool from address 0x81 to the terminal at 0x26, as in ISO 11783-3."""
    size, chunks = len(data).to_bytes(4, "little").hex(), [data[n : n + 7] for n in range(0, len(data), 7)]
    frames = [f"1CC82681#14{size}{three(POOL)}"]
    for at in range(0, len(chunks), window):
        part = chunks[at : at + window]
        frames.append(f"1CC88126#15{len(part):02X}{three(at + 1)}{three(POOL)}")
        frames.append(f"1CC82681#16{len(part):02X}{three(at)}{three(POOL)}")
        frames += [f"1CC72681#{n:02X}{chunk.hex().ljust(14, 'F')}" for n, chunk in enumerate(part, 1)]
    return [*frames, f"1CC88126#17{size}{three(POOL)}"]


def test_an_extended_transfer_is_reassembled():
    pool = random.Random(0).randbytes(2048)
    tables = told(extended(pool), 0.001, cuts=1, protocols=[])
    assert [(t.operation, t.status, t.node, t.peer, t.data) for t in tables.transactions] == [
        ("etp", "ok", 0x81, 0x26, pool)
    ]
    assert tables.events == []


def test_an_extended_transfer_that_is_aborted_or_stalls():
    begun = extended(bytes(2048))[:6]
    (event,) = told([*begun, f"1CC88126#FF0CFFFFFF{three(POOL)}"]).events
    assert (event.kind, event.node, "(bad offset) after 3 of 293 packets" in event.summary) == ("rejected", 0x26, True)
    assert codes(told(begun)) == [("transfer_stalled", "warning", 0x81)]


def test_a_log_may_begin_inside_an_extended_transfer():
    tables = run(paced(0, extended(bytes(2048))[150:], 0.001), cuts=0)
    assert (outcomes(tables), tables.events) == ([("etp", "incomplete")], [])


@pytest.mark.parametrize(
    ("frames", "code", "node"),
    [
        ([cts(9, 1, PGN), *SENT], "cts_too_many", TOOL),
        ([cts(0, 255, PGN), SENT[0], cts(4, 2, PGN), *SENT[1:]], "sent_while_held", ENGINE),
        ([cts(1, 7, PGN), cts(5, 1, PGN), *SENT], "cts_out_of_range", TOOL),
    ],
)
def test_a_broken_cts_rule_is_one_warning_and_the_payload_is_kept(frames, code, node):
    tables = told([RTS, *frames, ACKNOWLEDGED] * 2)
    assert [(row.status, row.data) for row in tables.transactions] == [("ok", DATA)] * 2
    assert codes(tables) == [(code, "warning", node), (code, "info", node)]


def test_an_abort_is_put_down_to_the_broken_rule():
    breach, aborted = told([RTS, cts(9, 1, PGN), abort(250, PGN, ENGINE, TOOL)]).events
    assert aborted.cause == breach.event


@pytest.mark.parametrize(
    ("frames", "code"),
    [
        ([RTS, cts(5, 1, PGN), SENT[0], abort(3, PGN)], "transfer_timed_out"),
        ([RTS, cts(5, 1, PGN), SENT[0], ACKNOWLEDGED], "packets_not_logged"),
        (bam(PGN, DATA)[2:], "transfer_not_announced"),
        ([request(0xFED3, 0), ack(1, 0xFED3)], "refused"),
    ],
)
def test_other_endings(frames, code):
    assert [found for found, _, _ in codes(told(frames))] == [code]


def test_remote_frames_are_reported_once():
    tables = told(["18FEE500#R"] * 3, 3, protocols=[])
    assert (codes(tables), "PGN 59904" in tables.events[0].summary) == ([("remote_frame", "warning", None)], True)


def test_two_fault_lists_that_take_turns_are_two_devices():
    story = [*every(1, 0, 20, CLEAR), *every(1, 0.4, 10, OIL)]
    tables = run(story, cuts=1)
    assert sorted((event.code, round(event.end)) for event in tables.events) == [
        ("j1939.fault", 13),
        ("j1939.two_fault_lists", 13),
    ]
    assert {event.kind for event in run([*every(2, 0, 20, CLEAR), *every(2, 1, 20, OIL)], cuts=0).events} == {"fault"}


def test_mixed_broadcasts_are_two_devices_and_invent_no_fault():
    one, other = (bam(DM1, bytes([4, 255, n, 0, 1, 1, n, 1, 2, 1] + [n, 2, 3, 1] * 2)) for n in (100, 110))
    tables = told([frame for pair in zip(one, other, strict=True) for frame in pair], 0.02, cuts=1)
    assert "two_broadcasts" in [code for code, _, _ in codes(tables)]
    assert not tables.of_kind("fault")


def test_a_device_that_tries_one_address_after_another_is_ordinary():
    story = [(0, claim(n, n + 1)) for n in range(3)]
    story += paced(9, [claim(0, 99), claim(0, 1), claim(1, 99), claim(1, 2), claim(2, 99), claim(2, 3), claim(3, 99)])
    assert codes(run(story, end=15, cuts=0)) == [("address_moved", "info", n) for n in range(3)]


def test_a_request_that_was_answered_before_is_no_probe():
    story = [(0, request(VIN, 0)), *paced(0.01, bam(VIN, bytes(18))), (3, request(VIN, 0)), (3.01, ack(1, VIN))]
    assert codes(run(story, cuts=0)) == [("not_supported", "warning", 0)]


def test_dm1_may_wait_for_a_long_broadcast_but_not_for_ever():
    story = [*every(1, 0, 12, CLEAR), *paced(11.5, bam(PGN, bytes(700))), *every(0.1, 0, 30, EEC1)]
    assert run(story + every(1, 17, 30, CLEAR), cuts=1).events == []
    assert codes(run(story, cuts=0)) == [("cycle_gap", "warning", 0)]


def test_standard_groups_need_not_be_decoded_to_be_j1939():
    frames = ["18F00E51#A00F1027555F1F1F", "18FE56A3#8050FFFFFFFFFFFF"]
    assert [(node.protocol, node.node) for node in run(paced(0, frames), protocols=[], cuts=0).nodes] == [
        ("j1939", 81),
        ("j1939", 163),
    ]


@pytest.mark.parametrize(
    "frames",
    [
        ["1CEB0102#0100000000000000", "18100002#0000000000000000"],
        [EEC1, *(f"{0x13 << 24 | n << 13:08X}#00" for n in range(12))],
    ],
)
def test_one_id_that_fits_by_chance_is_no_evidence(frames):
    assert not any(row.protocol for row in run(paced(0, frames), protocols=[], cuts=0).frames)


def test_a_battery_has_no_truck_parts():
    battery = paced(0, ["18FF5003#0000000000000000", "18FECA03#00FF00000000FFFF"])
    assert run(battery, cuts=0).nodes[0].name == "Address 3"
    assert run([*battery, (1, EEC1)], cuts=0).nodes[1].name == "Address 3 (usually transmission)"


def charge(*ending):
    story = [*every(0.25, 0, 3, "1826F456#010100"), *every(0.25, 0.1, 3, "182756F4#6810")]
    story += every(0.05, 3, 6, "181056F4#6810B80B02") + every(0.05, 3.01, 6, "1812F456#000FB80B0000FD")
    return run(
        [*story, *paced(6, ending, 0.01), *every(0.25, 6.3, 9, "181DF456#0100010001000000")], protocols=[], cuts=0
    )


def test_a_charge_that_is_stopped_by_hand():
    tables = charge("101AF456#0400F0F0", "101AF456#0400F0F0", "101956F4#40000000")
    assert (tables.warnings, tables.events[0].summary) == (
        [],
        "Charger (address 86) stopped the charge with CST: stopped by hand",
    )
    assert [span.state for span in tables.states] == ["handshake", "charging", "stopping", "ended"]
    assert (tables.values("voltage", 0xF4)[0], tables.values("current", 0xF4)[0]) == pytest.approx((420, -100))


@pytest.mark.parametrize(
    ("frame", "code", "words"),
    [
        ("101956F4#000100F0", "j1939.charge_fault", "insulation fault"),
        ("081FF456#FCF0C4FC", "j1939.charge_timeout", "BCL"),
    ],
)
def test_a_charge_that_fails(frame, code, words):
    event = charge(frame).warnings[0]
    assert (event.code, event.severity, words in event.summary) == (code, "error", True)
