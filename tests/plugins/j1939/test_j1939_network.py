import pytest

from busscope.dissect.testing import every
from tests.plugins.j1939.frames import (
    CLUSTER,
    EEC1,
    ENGINE,
    TOOL,
    VIN,
    ack,
    bam,
    claim,
    findings,
    outcomes,
    paced,
    request,
    rts_cts,
    run,
)

HOURS, HOURS_FRAME = 0xFEE5, "18FEE5{:02X}#E8030000FFFFFFFF"
CLAIMS, SELF_CONFIGURING = 0xEE00, 1 << 63


def test_a_request_pairs_with_the_first_answer_of_the_device_asked():
    story = [(0, request(HOURS, 0)), (0.01, HOURS_FRAME.format(3)), *paced(0.02, [HOURS_FRAME.format(0)] * 2)]
    (row,) = run(story, end=5).transactions
    assert (row.status, row.node, row.peer, row.frames, row.latency_ms) == ("ok", 0, TOOL, [0, 2], 20)
    assert row.data.hex() == "e8030000ffffffff"


def test_a_cyclic_message_answers_a_request_for_it():
    tables = run([*every(0.02, 0, 1, EEC1), (0.505, request(0xF004, 0)), (0.705, request(0xF004, 0))])
    assert [row.latency_ms for row in tables.transactions] == [15, 15]


@pytest.mark.parametrize("transfer", [bam, rts_cts])
def test_a_slow_multi_packet_answer_is_waited_for(transfer):
    tables = run([(0, request(VIN, 0)), *paced(0.1, transfer(VIN, b"1FUJGLDR5CLBP8834*"), 0.5)], end=9)
    (row,) = [row for row in tables.transactions if row.operation == "request"]
    assert (row.status, row.data, tables.events) == ("ok", b"1FUJGLDR5CLBP8834*", [])
    assert row.summary.endswith("VI (PGN 65260): 1FUJGLDR5CLBP8834")


def test_an_answer_that_stalls_is_one_finding():
    tables = run([(0, request(VIN, 0)), *paced(0.1, bam(VIN, bytes(18))[:2])], end=9)
    assert (outcomes(tables), len(tables.events)) == ([("bam", "timeout"), ("request", "timeout")], 1)


def test_a_transfer_to_someone_else_is_no_answer():
    tables = run([(0, request(VIN, 0)), *paced(0.1, rts_cts(VIN, bytes(18), to=CLUSTER))], end=9)
    assert outcomes(tables) == [("rts_cts", "ok"), ("request", "timeout")]


@pytest.mark.parametrize(
    ("asking", "severity"),
    [
        pytest.param(request(HOURS, 0), "warning", id="answered before"),
        pytest.param(request(HOURS, 3), "info", id="absent"),
        pytest.param(request(0xFD7B, 0), "info", id="a tool's probe"),
        pytest.param(request(0xFD7B, 0, CLUSTER), "info", id="a device's probe"),
    ],
)
def test_no_answer(asking, severity):
    tables = run([(0, request(HOURS, 0)), (0.01, HOURS_FRAME.format(0)), (1, asking)], end=5, cuts=0)
    (event,) = tables.events
    assert (event.kind, event.severity, event.time, outcomes(tables)) == (
        "timeout",
        severity,
        2.25,
        [("request", "ok"), ("request", "timeout")],
    )


def test_a_retry_that_is_answered_is_one_good_request():
    tables = run([(0, request(HOURS, 0)), (1, request(HOURS, 0)), (1.1, HOURS_FRAME.format(0))], end=5)
    assert ([(row.status, row.frames) for row in tables.transactions], tables.events) == ([("ok", [0, 1, 2])], [])


def test_a_request_to_all_has_many_answers_or_none():
    story = [(0, request(HOURS, 255)), (0.01, HOURS_FRAME.format(0)), (0.02, HOURS_FRAME.format(1))]
    tables = run([*story, (3, request(VIN, 255))], end=9)
    assert [(row.node, row.status) for row in tables.transactions] == [(0, "ok"), (1, "ok"), (None, "ok")]
    assert tables.events == []


@pytest.mark.parametrize(
    ("code", "words", "severity"), [(1, "not supported", "info"), (2, "denied", "warning"), (3, "busy", "info")]
)
def test_negative_acknowledgements(code, words, severity):
    tables = run([(0, request(VIN, 0)), (0.01, ack(code, VIN, address=255))], cuts=0)
    assert (outcomes(tables), findings(tables)) == ([("request", "error")], [("rejected", severity, 0)])
    assert words in tables.events[0].summary


def test_an_acknowledgement_names_its_requester():
    story = [(0, request(VIN, 0)), (0.001, request(VIN, 0, CLUSTER)), (0.01, ack(1, VIN, address=CLUSTER))]
    assert [(row.peer, row.status) for row in run(story).transactions] == [(CLUSTER, "error"), (TOOL, "incomplete")]


def test_an_acknowledgement_without_a_request_is_unsolicited():
    assert outcomes(run([(0, EEC1), (5, ack(0, VIN))])) == [("request", "unsolicited")]


def test_a_claim_names_the_device():
    tables = run([(0, "18EEFF80#4003802A00130090"), (0, "18FEF103#FFFFFFFFFFFFFFFF")])
    transmission, cluster = tables.nodes
    assert (transmission.name, transmission.details["name_inferred"]) == ("Address 3 (usually transmission)", True)
    assert (cluster.name, cluster.details["name"], tables.events) == ("Instrument cluster", "900013002A800340", [])
    wanted = {
        "identity_number": 832,
        "manufacturer_code": 340,
        "industry": "on-highway",
        "arbitrary_address_capable": 1,
    }
    assert wanted.items() <= cluster.details.items()


def test_a_self_configuring_loser_that_moves_on_is_normal():
    low, high = SELF_CONFIGURING | 1, SELF_CONFIGURING | 2
    tables = run(paced(0, [claim(128, low), claim(128, high), claim(128, low), claim(129, high)]), end=5)
    (event,) = tables.events
    assert (event.kind, event.severity, event.end, event.details["moved_to"]) == ("id_conflict", "info", 0.15, 129)
    assert [node.details["identity_number"] for node in tables.nodes] == [1, 2]


def test_a_loser_that_cannot_claim_is_an_error_caused_by_the_contention():
    tables = run([(0, claim(33, 2)), (5, claim(33, 1)), (5.1, claim(254, 2)), (6, claim(254, 2))], end=9)
    contention, homeless = tables.events
    assert (homeless.severity, homeless.node, homeless.cause, homeless.end) == ("error", 33, contention.event, None)
    assert [(node.node, node.details["identity_number"]) for node in tables.nodes] == [(33, 1)]


def test_a_loser_that_keeps_claiming_is_one_error():
    assert findings(run(paced(0, [claim(33, 1), claim(33, 2)] * 9), end=5)) == [("id_conflict", "error", 33)]


@pytest.mark.parametrize("newcomer", [1, 3])
def test_a_tool_that_replaces_another_is_no_conflict_to_warn_of(newcomer):
    tables = run([(0, claim(TOOL, 2)), (60, claim(TOOL, newcomer))], end=65)
    assert (findings(tables), tables.nodes[0].details["identity_number"]) == ([("id_conflict", "info", TOOL)], newcomer)


def test_only_an_unasked_claim_of_a_running_device_is_a_restart():
    story = [(0, claim(ENGINE, 1)), (5, request(CLAIMS, 255)), (5.1, claim(ENGINE, 1)), (9, claim(ENGINE, 1))]
    assert [(event.kind, event.time) for event in run([*story, (9, claim(3, 2))]).events] == [("restart", 9)]


def test_a_commanded_address():
    command = paced(5, bam(0xFED8, (7).to_bytes(8, "little") + bytes([130]), by=TOOL))
    tables = run([(0, claim(128, 7)), *command, (5.2, claim(130, 7))])
    assert findings(tables) == [("config_changed", "info", 128)]
    assert [(state.node, state.end) for state in tables.states] == [(128, 5.2), (130, None)]


def test_a_key_cycle_is_one_incident_with_its_restarts():
    story = []
    for node in (0, 3, 11):
        story += [(0, claim(node, node + 1)), (8, claim(node, node + 1))]
        for frame in (f"18FEF1{node:02X}#FFFFFFFFFFFFFFFF", f"18FF01{node:02X}#00"):
            story += every(0.1, 0.1, 3, frame) + every(0.1, 8.1, 9, frame)
    tables = run(story + every(0.1, 0, 9, "18FF0121#00"))
    (key_off,) = tables.warnings
    assert [event.cause for event in tables.of_kind("restart")] == [key_off.event] * 3


def test_a_preferred_address_names_a_device_only_if_its_traffic_bears_that_out():
    tables = run([(0, EEC1), (0.1, "0CF00416#F07D7D803EFFFFFF"), (0.2, request(VIN, 0x16))], end=3)
    assert [node.name for node in tables.nodes] == [
        "Engine",
        "Address 22 (usually drive axle 2 suspension)",
        "Service tool",
    ]
    assert tables.events[0].summary.startswith("Service tool (address 249) asked Address 22 (usually drive")
