"""Rules that several devices share: never heard, worn storage, double answers, and states that rest on a finding."""

from busscope.dissect import MS, SECOND, DoubleAnswers, Exchanges, Tracker, Unheard, Wear
from busscope.dissect.testing import every, run
from tests.busscope.dissect.toy import toy

POLL, ANSWER, SAVED, GUESS, WRONG, SEEN = (f"7A1#{n:02}" for n in range(6))


class Rules(Tracker):
    def __init__(self, context):
        super().__init__(context)
        self.unheard = Unheard(self, SECOND, lambda node: "its supply")
        self.wear, self.twins = Wear(self, 300), DoubleAnswers(self, "renumber one")
        self.polls, self.guesses = Exchanges(self, 50 * MS), []

    def scan(self, frames):
        self.each(frames, self.frame)

    def frame(self, frame):
        node, what = frame.id & 15, frame.data[0]
        if what == 0:
            self.unheard.addressed(node, frame, driven=True)
            self.polls.open(node, frame, "poll", "Poll", node=node)
        elif what == 1:
            self.unheard.heard(node)
            if poll := self.polls.get(node):
                self.polls.close(poll, frame)
                self.twins.answered(node, 0, frame)
            else:
                self.twins.again(node, 0)
        elif what == 2:
            self.wear.written(node, "offset", frame)
        elif what == 3:
            self.guesses.append(self.begin("fault", "error", "Off", node=node))
            self.state(node, "lamp", "off", inferred=True, rests_on=self.guesses[-1])
        elif what == 4:
            self.guesses.pop(0).withdraw()
        else:
            self.state(node, "lamp", "on")


def analyse(story, **options):
    dissector = toy(Rules)
    dissector.kinds |= dict.fromkeys(("config_changed", "protocol_violation", "id_conflict"), "")
    return run(story, dissectors=[dissector], protocols=["toy"], cuts=0, **options)


def polled(start, stop, *delays):
    return every(0.2, start, stop, POLL) + [e for d in delays for e in every(0.2, start + d, stop + d, ANSWER)]


def test_a_device_that_never_speaks_is_the_cause_of_its_timeouts():
    tables = analyse([*polled(0, 2), (1.9, "7A2#01")])
    timeout, dead = sorted(tables.events, key=lambda event: event.event)
    assert dead.summary == "Node 1 is commanded but never sends, while others are heard; check its supply"
    assert (dead.severity, dead.time, timeout.cause, tables.nodes[0].details) == (
        "error",
        0,
        dead.event,
        {"heard": False},
    )


def test_with_no_device_heard_the_log_may_hold_one_direction():
    dead = analyse(polled(0, 2)).events[0]
    assert (dead.severity, dead.details["others_heard"]) == ("warning", False)


def test_a_device_that_speaks_in_the_end_was_only_late():
    for start, severity in ((2, "info"), (6, "warning")):
        tables = analyse(polled(0, start) + polled(start, start + 1, 0))
        assert (tables.events[0].code, tables.events[0].severity) == ("toy.heard_late", severity)
        assert tables.nodes[0].details == {}


def test_writes_are_a_warning_only_if_they_go_on():
    assert analyse(every(1, 0, 2, SAVED)).events == []
    (wearing,) = analyse(every(0.1, 0, 3, SAVED)).warnings
    assert (
        "written 30 times in this log; it lasts 300 writes, and one write every 100 ms uses that up in 30 s"
        in wearing.summary
    )
    (trimmed,) = analyse(every(0.1, 0, 3, SAVED), end=60).events
    assert (trimmed.severity, trimmed.count, trimmed.end) == ("info", 30, 2.9)
    assert analyse(every(0.001, 0, 0.301, SAVED)).events[0].code == "toy.storage_worn"


def test_double_answers_must_come_three_times_in_a_row():
    assert analyse(polled(0, 0.4, 0.001, 0.003) + polled(0.4, 0.6, 0.001) + polled(0.6, 1, 0.001, 0.003)).events == []
    assert analyse(polled(0, 2, 0.001, 0.1)).events == []
    (conflict,) = analyse(polled(0, 1, 0.001, 0.003) + polled(1, 3, 0.001)).events
    assert (conflict.kind, conflict.time, conflict.end) == ("id_conflict", 0.001, 1.601)


def test_a_withdrawn_finding_takes_its_state_with_it():
    def spans(*story):
        return [(span.state, span.start, span.end) for span in analyse(list(enumerate(story))).states]

    assert spans(SEEN, GUESS, SEEN) == [("on", 0, 1), ("off", 1, 2), ("on", 2, None)]
    assert spans(SEEN, GUESS, SEEN, WRONG) == spans(SEEN, GUESS, WRONG) == [("on", 0, None)]
    assert spans(SEEN, GUESS, GUESS, WRONG) == [("on", 0, 2), ("off", 2, None)]
    assert len(spans(*[SEEN, GUESS] * 200, WRONG)) == 400
