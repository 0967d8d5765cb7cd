"""A technician plugs in after the fault began: the sample stories of the I/O modules, started at many points."""

import numpy as np
import pytest

import busscope
from sample_logs.stories import candump, ccon, ioc002, plus1

STORIES = {"ioc002": ioc002.short_circuit(), "ccon": ccon.stalled_host(), "plus1": plus1.dropout()}


def analyse(tmp_path, story, start, stop):
    (log := tmp_path / "late.log").write_text(candump([entry for entry in story if start <= entry[0] < stop]))
    result = busscope.analyze(log)
    events = result.arrow("events").select(["kind", "node", "severity"]).to_pylist()
    return {(e["kind"], e["node"]) for e in events if e["severity"] != "info"}, " ".join(result.summary["notes"])


# Each range ends where the rest of the log stops showing the fault: at the last status that has the flag, or one
# timeout before the commands return.
@pytest.mark.parametrize(
    ("device", "first", "last", "stop", "finding", "note"),
    [
        ("ioc002", 8.31, 19.7, 20, ("overload", 3), None),
        ("ioc002", 8.31, 10.09, 13, ("protocol_violation", 3), None),
        ("ioc002", 15.02, 15.79, 17, ("power_failure", 5), None),
        ("ccon", 6.01, 6.3, 8, ("heartbeat_lost", 254), None),
        ("ccon", 6.5, 8.5, 9, ("timeout", 12), None),
        ("ccon", 9, 10.511, 12, ("id_conflict", 11), None),
        ("plus1", 3.02, 3.52, 4.5, None, "module 3 got no command for its first"),
        ("plus1", 4, 5.006, 5.5, ("rejected", 3), None),
        ("plus1", 6.51, 7.28, 8, ("fault", 3), None),
    ],
)
def test_a_log_that_begins_after_the_fault_still_shows_it(tmp_path, device, first, last, stop, finding, note):
    for start in np.linspace(first, last, 7):
        found, notes = analyse(tmp_path, STORIES[device], start, stop)
        assert finding in found if finding else note in notes, start


@pytest.mark.parametrize("story", [ioc002.healthy(6), ccon.healthy(5, 100), plus1.healthy(3)], ids=list(STORIES))
def test_a_healthy_log_may_begin_anywhere(tmp_path, story):
    for start in np.linspace(0.002, 2.3, 4):
        assert analyse(tmp_path, story, start, 6) == (set(), ""), start


@pytest.mark.parametrize(
    ("story", "note"),
    [
        (ccon.working(4, 100)[:30], "No CCON host heartbeat in"),
        ([entry for entry in plus1.healthy(1) if entry[1].startswith("1")], "module 3 has outputs and got no command"),
        (ioc002.working(3, 0, 4), "module 3 sent no status"),
        (
            [
                *plus1.cyclic(0.02, 0, 1, lambda t: plus1.sent(2, "B3HB", 49 + round(t * 50) % 2, 0, 0, 0, 0)),
                (0, plus1.sent(2, "B3H", 0, 24000, 0, 750)),
            ],
            "sensor supply of 0 V",
        ),
    ],
    ids=["ccon", "plus1", "ioc002", "sensor supply"],
)
def test_what_cannot_be_told_is_a_note(tmp_path, story, note):
    found, notes = analyse(tmp_path, story, 0, 6)
    assert note in notes
    assert not {kind for kind, _ in found} & {"safe_state", "heartbeat_lost", "overload", "power_failure"}
