import pytest

from busscope.dissect import ActiveFaults, Claim, Dissector, Finding, Flags, IdField, Layout, Strength, Tracker
from busscope.dissect.testing import run

JAM = Finding(
    "jam", "fault", "warning", "{device} is waiting for encoder[ after {turns:count turn}][, {again:times} now]",
    turns=int, again=int,
)  # fmt: skip


def _stall(device: str, wait_ms: float) -> str:
    """The motor stands."""
    return f"{device} stalled for {wait_ms:g} ms"


STALL = Finding("stall", "overload", "error", _stall)


def motor(handle):
    class Follow(Tracker):
        def scan(self, frames):
            self.each(frames, lambda frame: handle(self, frame))

    class Motor(Dissector):
        name, title = "motor", "Motor"
        kinds = {"fault": "", "overload": ""}
        findings = (JAM, STALL)

        def claim(self, evidence):
            return [Claim(seen, Strength.DECLARED, "test", node=4) for seen in evidence.unclaimed]

        def track(self, context):
            tracker = Follow(context)
            tracker.faults = ActiveFaults(most=2)
            return tracker

    return [Motor]


def test_the_sentence_follows_the_values():
    def handle(tracker, frame):
        if jam := tracker.faults.get(0):
            jam.update(again=2)
        else:
            tracker.faults.add(0, JAM.begin(tracker, node=4, frame=frame, turns=1))

    (one,) = run([(0, "001#")], dissectors=motor(handle)).events
    (two,) = run([(0, "001#"), (1, "001#")], dissectors=motor(handle)).events
    assert (one.code, one.summary) == ("motor.jam", "Node 4 is waiting for encoder after 1 turn")
    assert two.summary == "Node 4 is waiting for encoder after 1 turn, twice now"
    assert two.details == {"turns": 1, "again": 2}


def test_a_finding_can_become_another_and_a_plain_sentence_has_its_kind_as_code():
    def handle(tracker, frame):
        cause = tracker.instant("fault", "warning", "Plain")
        JAM.begin(tracker, node=4, turns=3, cause=cause).become(STALL, wait_ms=20)

    plain, stall = run([(0, "001#")], dissectors=motor(handle)).events
    assert (plain.code, plain.incident) == ("motor.fault", stall.event)
    assert (stall.code, stall.kind, stall.severity) == ("motor.stall", "overload", "error")
    assert (stall.summary, stall.details) == ("Node 4 stalled for 20 ms", {"wait_ms": 20})


@pytest.mark.parametrize(("values", "error"), [({"turns": "3"}, TypeError), ({"speed": 3}, ValueError)])
def test_a_test_run_checks_the_values(values, error):
    with pytest.raises(error, match="jam"):
        run([(0, "001#")], dissectors=motor(lambda tracker, _: JAM.instant(tracker, node=4, **values)))


def test_a_wording_may_use_only_declared_values():
    with pytest.raises(ValueError, match="'speed' is not declared"):
        Finding("fast", "fault", "info", "{speed} rpm")


def test_active_faults_end_when_no_longer_listed_or_crowded_out():
    def handle(tracker, frame):
        tracker.faults.keep(frame.data)
        for code in frame.data:
            if code not in tracker.faults:
                tracker.faults.add(code, JAM.begin(tracker, node=4, turns=code))

    events = run([(0, "001#0102"), (1, "001#02"), (2, "001#020304")], dissectors=motor(handle)).events
    assert [(e.details["turns"], e.time, e.end) for e in events] == [(1, 0, 1), (2, 0, 2), (3, 2, None), (4, 2, None)]


def test_flags_and_id_fields():
    flags = Flags("low", None, "hot", *[None] * 5, "dry", byte=1)
    assert flags.names(b"\xff\x07\x01") == ["low", "hot", "dry"]
    assert flags.names(0b100) == ["hot"]
    assert Layout("status", flags).values(b"\0\x04\x01") == {"low": 0, "hot": 1, "dry": 1}
    module = IdField(bit=16, bits=4)
    assert (module.of(0x1FD3FFFF), module.put(5, 0x1FD3FFFF)) == (3, 0x1FD5FFFF)
