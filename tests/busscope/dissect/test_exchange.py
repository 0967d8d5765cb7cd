from busscope.dissect import MS, Exchanges, Tracker
from busscope.dissect.testing import every, run
from tests.busscope.dissect.toy import toy


class Reads(Tracker):
    """7A0 asks, 7A1 is a piece of the answer and 7A2 its last."""

    def __init__(self, context):
        super().__init__(context)
        self.reads = Exchanges(self, 100 * MS)

    def scan(self, frames):
        self.each(frames, self.frame)

    def frame(self, frame):
        if frame.id == 0x7A0:
            self.reads.open(0, frame, "read", "Read", node=1)
        elif not (read := self.reads.get(0)):
            self.reads.stray(frame, "read", "Answer", node=1)
        else:
            read.data += frame.data
            self.reads.add(read, frame) if frame.id == 0x7A1 else self.reads.close(read, frame)


def told(story, **options):
    return run(story, dissectors=[toy(Reads)], **options)


def test_a_transfer_may_outlast_the_timeout_while_pieces_keep_coming():
    (read,) = told([(0, "7A0#"), (0.08, "7A1#01"), (0.16, "7A1#02"), (0.24, "7A2#03")]).transactions
    assert (read.status, read.data, read.frames, read.latency_ms) == ("ok", b"\1\2\3", [0, 1, 2, 3], 240)


def test_a_stall_times_out_from_the_last_piece():
    tables = told([(0, "7A0#"), (0.08, "7A1#01")], end=1)
    assert [(t.status, t.end, t.latency_ms) for t in tables.transactions] == [("timeout", 0.18, None)]
    assert [(e.kind, e.time, e.summary) for e in tables.events] == [("timeout", 0.18, "Read stalled")]


def test_the_edges_of_the_log_are_incomplete_and_no_finding():
    tables = told([(0, "7A2#"), (1, "7A2#"), (2, "7A0#")])
    assert [t.status for t in tables.transactions] == ["incomplete", "unsolicited", "incomplete"]
    assert tables.events == []


def test_a_storm_of_timeouts_is_one_event_with_the_true_count():
    tables = told(every(0.01, 0, 3, "7A0#"), end=4)
    assert len(tables.transactions) == 300
    assert [(e.kind, e.count) for e in tables.events] == [("timeout", 300)]


def test_without_times_requests_still_pair_but_nothing_times_out():
    tables = told([(0, "7A0#"), (1, "7A0#"), (2, "7A2#")], timed=False)
    assert [(t.status, t.latency_ms) for t in tables.transactions] == [("incomplete", None), ("ok", None)]
    assert tables.events == []


class Askers(Tracker):
    """7A0 carries who asks and for what; 7A1 carries what it answers."""

    def __init__(self, context):
        super().__init__(context)
        self.reads = Exchanges(self, 100 * MS)

    def scan(self, frames):
        self.each(frames, self.frame)

    def frame(self, frame):
        if frame.id == 0x7A0:
            self.reads.open(frame.data, frame, "read", "Read", node=1, awaits=frame.data[1])
            return
        for read in self.reads.waiting(frame.data[0]):
            self.reads.close(read, frame)
        self.state(1, "awaited", str(sorted(self.reads.awaited)))


def test_an_answer_finds_all_that_wait_for_it_and_none_that_has_ended():
    story = [(0, "7A0#0100"), (0.2, "7A0#0200"), (0.21, "7A0#0300"), (0.22, "7A0#0307"), (0.23, "7A1#00")]
    tables = run(story, dissectors=[toy(Askers)], protocols=["toy"])
    outcomes = [(list(t.frames), t.status) for t in tables.transactions]
    assert outcomes == [([0], "timeout"), ([1, 4], "ok"), ([2, 4], "ok"), ([3], "incomplete")]
    assert [span.state for span in tables.states] == ["[7]"]
