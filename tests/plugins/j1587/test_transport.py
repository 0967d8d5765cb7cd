import pytest

from busscope.batch import Notice
from busscope.dissect.testing import batch_of, run
from tests.plugins.j1587.stories import BRAKES, ENGINE, TOOL, kinds, statuses, talk

VIN = b"1SAMPLE00TRUCK001"
ASK_VIN = (TOOL, 128, 237, ENGINE)
SECTIONS = [
    (ENGINE, 192, 9, 237, 0x20, 17, *VIN[:6]),
    (ENGINE, 192, 8, 237, 0x21, *VIN[6:12]),
    (ENGINE, 192, 7, 237, 0x22, *VIN[12:]),
]
PAYLOAD = bytes([237, 17]) + VIN
RTS, CTS, EOM = (ENGINE, 197, 5, TOOL, 1, 2, 19, 0), (TOOL, 197, 4, ENGINE, 2, 2, 1), (TOOL, 197, 2, ENGINE, 3)
ONE, TWO = (ENGINE, 198, 17, TOOL, 1, *PAYLOAD[:15]), (ENGINE, 198, 6, TOOL, 2, *PAYLOAD[15:])


def test_a_request_to_one_device_is_answered_by_that_device():
    (request,) = run(talk((TOOL, 128, 168, ENGINE), (BRAKES, 168, 1, 1), (ENGINE, 92, 0, 168, 2, 1))).transactions
    assert (request.node, request.peer, request.target, request.status) == (ENGINE, TOOL, "PID 168", "ok")
    assert (request.frames, request.latency_ms, request.data) == ([0, 2], 100, b"\2\1")


def test_a_request_to_all_takes_the_first_answer_and_needs_none():
    tables = run(talk((TOOL, 0, 168), (BRAKES, 168, 1, 1), (ENGINE, 168, 2, 1), (TOOL, 0, 96)), end=3)
    assert [(t.node, t.status) for t in tables.transactions] == [(BRAKES, "ok"), (None, "timeout")]
    assert tables.events == []


def test_requests_on_page_2():
    (request,) = run(talk((TOOL, 255, 128, 183, ENGINE), (ENGINE, 183, 0, 0), (ENGINE, 255, 183, 0, 1))).transactions
    assert (request.target, request.frames) == ("PID 439", [0, 2])


def test_no_answer_is_a_warning_only_for_a_parameter_that_the_device_has_given():
    ask = (TOOL, 128, 168, ENGINE)
    tables = run(talk(ask, (ENGINE, 168, 1, 1), ask, (TOOL, 128, 96, ENGINE)), end=3)
    assert [(e.kind, e.severity, e.details["pid"]) for e in tables.events] == [
        ("timeout", "warning", 168),
        ("timeout", "info", 96),
    ]


def test_sections_make_a_parameter_that_answers_its_request():
    tables = run(talk(ASK_VIN, *SECTIONS, step=0.8))
    assert [(t.operation, t.status, t.data) for t in tables.transactions] == [
        ("multisection", "ok", VIN),
        ("request", "ok", VIN),
    ]
    assert [(s.frame, s.signal, s.label) for s in tables.signals] == [(3, "vin", VIN.decode())]
    assert (tables.nodes[0].details, tables.events) == ({"vin": VIN.decode()}, [])


def test_faults_and_numbers_in_sections():
    faults = [(ENGINE, 192, 6, 194, 0x10, 4, 100, 0x21, 110), (ENGINE, 192, 3, 194, 0x11, 0x20)]
    hours = [(ENGINE, 192, 5, 247, 0x10, 4, 0x10, 0x27), (ENGINE, 192, 4, 247, 0x11, 0, 0)]
    tables = run(talk(faults[0], hours[0], faults[1], hours[1]))
    assert ([e.details["pid"] for e in tables.events], tables.values("total_engine_hours")) == ([100, 110], [500])


@pytest.mark.parametrize(
    ("sent", "outcomes", "events"),
    [
        ([1, 2], ["incomplete"], []),
        ([0, 2], ["incomplete"], []),
        ([0, 1], ["timeout"], ["timeout"]),
        ([0, 1, 1, 2], ["ok"], []),
        ([0, 0, 1, 2], ["aborted", "ok"], []),
    ],
)
def test_missing_and_repeated_sections(sent, outcomes, events):
    tables = run(talk(*(SECTIONS[n] for n in sent)), end=10)
    assert ([t.status for t in tables.transactions], kinds(tables)) == (outcomes, events)
    assert len(tables.signals) == outcomes.count("ok")


def test_sections_shorter_than_announced():
    tables = run(talk(*SECTIONS[:2], (ENGINE, 192, 3, 237, 0x22, 65)))
    assert (statuses(tables), kinds(tables), tables.signals) == ([("multisection", "incomplete")], ["malformed"], [])


def test_a_connection_delivers_its_parameter():
    tables = run(talk(RTS, CTS, ONE, TWO, EOM, EOM, EOM), end=100)
    (transfer,) = tables.transactions
    assert (transfer.node, transfer.peer, transfer.status, transfer.data) == (ENGINE, TOOL, "ok", PAYLOAD)
    assert (transfer.frames, tables.events) == ([0, 1, 2, 3, 4], [])
    assert [(s.frame, s.label) for s in tables.signals] == [(3, VIN.decode())]


@pytest.mark.parametrize(
    ("story", "status", "events"),
    [
        ([RTS, CTS, TWO, (TOOL, 197, 4, ENGINE, 2, 1, 1), ONE, EOM], "ok", []),
        ([RTS, CTS, ONE, TWO], "ok", []),
        ([RTS, CTS, ONE], "timeout", ["timeout"]),
        ([RTS, (TOOL, 197, 4, ENGINE, 2, 0, 1)], "incomplete", []),
        ([RTS, CTS, ONE, EOM], "incomplete", []),
        ([ONE, TWO, EOM], "incomplete", []),
        ([RTS, CTS, ONE, *[(TOOL, 197, 2, ENGINE, 255)] * 3], "aborted", ["rejected"]),
        ([RTS, CTS, (ENGINE, 198, 3, TOOL, 3, 0), ONE, TWO, EOM], "ok", ["protocol_violation"]),
    ],
    ids=["resent", "unconfirmed", "stalled", "held", "segment lost", "start lost", "aborted", "stray segment"],
)
def test_how_connections_end(story, status, events):
    tables = run(talk(*story), end=20)
    assert (statuses(tables), kinds(tables)) == ([("transport", status)], events)


def test_frames_lost_by_the_logger_are_no_timeout():
    batch = batch_of(talk(ASK_VIN, SECTIONS[0], RTS, (ENGINE, 92, 0)))
    batch.notices.append(Notice("frames_dropped", 3, "lost", "serial0"))
    tables = run(batch, end=20)
    assert ([t.status for t in tables.transactions], kinds(tables)) == (["incomplete"] * 3, ["frames_dropped"])


@pytest.mark.parametrize(("between", "found"), [(12, ["j1587.no_answer"]), (1, [])])
def test_without_times_other_traffic_shows_that_an_answer_had_time_to_come(between, found):
    def sent(*data):
        return f"j1587:{bytes([*data, -sum(data) % 256]).hex()}"

    ask, other = sent(172, 128, 110, 128), sent(136, 84, 0)
    story = list(enumerate([ask, sent(128, 110, 150), ask, *[other] * between, ask]))
    assert [event.code for event in run(story, timed=False, cuts=0).warnings] == found
