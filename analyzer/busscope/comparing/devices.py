"""Differences in what protocols tell of a device: values, states, settings, answers, latencies and sequences."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator
from itertools import accumulate, pairwise, takewhile

from busscope.comparing.bits import ENOUGH
from busscope.comparing.difference import Difference
from busscope.comparing.profile import Bus, Device, Fact, Sighting, Step, Subject
from busscope.findings.wording import some
from busscope.words import MS, SECOND, duration

_INDIVIDUAL = re.compile(r"serial|\bvin\b|identity_number|unit_id|unique|^name$|address_claim|component", re.IGNORECASE)
"""What differs between any two machines."""
_OUTCOMES = {"ok": "succeeds", "error": "is refused", "timeout": "gets no answer", "aborted": "is aborted"}
_POLLED = 4
"""A question that the good recording has more often than this is no step of a sequence."""
_FEW_NAMES = 3
_PAUSE = 5 * SECOND


def _about(bus: Bus, protocol: str, node: int | None, name: str) -> str:
    return name if node is None else f"{bus.names.get((protocol, node), f'Node {node}')}: {name}"


def _spelled(subject: Subject, fact: Fact, values: Iterable[Hashable]) -> str:
    def word(value: Hashable) -> str:
        if not isinstance(value, bytes):
            return _OUTCOMES.get(str(value), "") if subject.topic == "outcome" else fact.seen[value].text
        if text := re.search(rb"[ -~]{5,}\0*$", value):
            return repr(text[0].rstrip(b"\0").decode())
        return value[:16].hex(" ").upper() + "…" * (len(value) > 16)

    return " or ".join(some(list(map(word, values))).rsplit(" and ", 1))


def _is_stuck(subject: Subject, *buses: Bus) -> bool:
    """A flag or a label that has one value in each recording, in as many frames as a bit needs to differ clearly."""

    def frames(bus: Bus) -> int:
        sender, title = (subject.protocol, subject.node), subject.name.partition(".")[0]
        return sum(m.frames for m in bus.messages.values() if m.title == title and (m.protocol, m.node) == sender)

    values = [value for bus in buses for value in bus.facts[subject].seen]
    discrete = set(values) == {0, 1} or all(isinstance(value, str) and not value.isdigit() for value in values)
    if subject.topic != "value" or len(values) != len(buses) or not discrete or _INDIVIDUAL.search(subject.name):
        return False
    return min(map(frames, buses)) >= ENOUGH


def _weigh(subject: Subject, good: Fact, bad: Fact) -> tuple[float, bool] | None:
    """The weight of what differs in a fact and whether that is firm, or None if it says nothing."""
    odd = [value for value in bad.seen if value not in good.seen]
    apart, named = len(odd) == len(bad.seen), any(isinstance(value, str) and not value.isdigit() for value in odd)
    if _INDIVIDUAL.search(subject.name):
        return (12, False) if apart else None
    match subject.topic:
        case "setting":
            return (77, True) if apart else None
        case "outcome":
            if "ok" in good.seen and "ok" not in bad.seen:
                return (82, True) if len(good.seen) == 1 else (58, False)
            return (34, False) if odd else None
        case "state":
            if apart and named:
                return 79, good.last is not None and len(good.seen) == 1
            if isinstance(good.last, str) and not good.last.isdigit() and good.last not in bad.seen:
                return 64, False
            return (54 if named else 24, False) if odd and not good.varies else None
        case "value" if named and (len(good.seen) <= _FEW_NAMES or "error" in odd):
            return (62 if apart or "error" in odd else 44), apart and odd == ["error"]
    if good.varies or bad.varies or not odd:
        return None
    if subject.topic == "written":
        return (72, False) if apart and max(good.count, bad.count) <= _POLLED else (32, False)
    if subject.topic == "value" and {*good.seen, *bad.seen} == {0, 1}:
        return 56 if apart else 45, False
    steady = len(good.seen) == 1 and (subject.topic == "value" or len(bad.seen) == 1)
    return (36 if apart else 28, False) if steady and len(bad.seen) <= 2 else None


def facts(good: Bus, bad: Bus) -> Iterator[Difference]:
    """The settings of one device are one difference."""
    settings: defaultdict[tuple[object, ...], list[Difference]] = defaultdict(list)
    for each in _facts(good, bad):
        if each.what == "setting":
            settings[each.protocol, each.node, each.firm].append(each)
        else:
            yield each
    changing = {
        s[1:3] for bus in (good, bad) for s, f in bus.facts.items() if len(f.seen) > 1 and _INDIVIDUAL.search(s.name)
    }
    for first, *rest in settings.values():
        if (first.protocol, first.node) in changing:  # its address changed hands
            first.firm, first.weight = False, min(first.weight, 30)
        if rest:
            own = {each.details["name"]: (each.good, each.bad) for each in (first, *rest)}
            first.summary += "".join(f"; {e.details['name']} is {e.bad}, not {e.good}" for e in rest[:3])
            first.summary += f"; and {len(rest) - 3:,} more" * (len(rest) > 3)
            first.good, first.bad = ("; ".join(f"{name} {pair[n]}" for name, pair in own.items()) for n in (0, 1))
        yield first


def _facts(good: Bus, bad: Bus) -> Iterator[Difference]:
    for subject, after in bad.facts.items():
        before = good.facts.get(subject)
        if (
            not (before and before.seen and after.seen)
            or before.seen.keys() == after.seen.keys()
            or not (weighed := _weigh(subject, before, after))
        ):
            continue
        weight, firm = (71, True) if _is_stuck(subject, good, bad) else weighed
        topic, protocol, node, name = subject
        odd = [value for value in after.seen if value not in before.seen]
        about, at = _about(good, protocol, node, name), after.seen[(odd or [*after.seen])[0]]
        usual, now = _spelled(subject, before, before.seen), _spelled(subject, after, after.seen)
        verb = {"written": "writes", "answer": "gives"}.get(topic, "is")
        if topic == "outcome":
            summary = f"{about} {now}; in the good log it {usual}"
        elif not odd:
            summary = f"{about} is never {before.last}, as the good log ends; it is {now}"
        elif len(odd) == len(after.seen):
            summary = f"{about} {verb} {now}, not {usual}"
        else:
            summary = f"{about} {verb} {_spelled(subject, after, odd)} at times; in the good log only {usual}"
        yield Difference(topic, about, summary, usual, now, weight, firm, at, protocol, node, details={"name": name})


def _quantile(latencies: Counter[float], share: float) -> float:
    values = sorted(latencies)
    reached = accumulate(latencies[value] for value in values)
    return next(value for value, count in zip(values, reached, strict=True) if count >= share * latencies.total())


def latencies(good: Bus, bad: Bus) -> Iterator[Difference]:
    """Nine in ten must lie beyond nine in ten of the other recording's."""
    for subject, after in bad.latencies.items():
        before = good.latencies.get(subject)
        if not before or (least := min(before.total(), after.total())) < 3:
            continue
        usual, now = _quantile(before, 0.5), _quantile(after, 0.5)
        fast, slow = (before, after) if now > usual else (after, before)
        if max(usual, now) >= max(2 * min(usual, now), min(usual, now) + 2) and _quantile(slow, 0.1) > _quantile(
            fast, 0.9
        ):
            firm = least >= 10 and now >= 3 * usual and now > max(before)
            about, words = _about(good, *subject[1:]), [duration(ms * MS) for ms in (usual, now)]
            summary, details = f"{about} takes {words[1]}, not {words[0]} (median)", {"good_ms": usual, "bad_ms": now}
            weight = 30 + 16 * (now > usual) + 25 * firm
            yield Difference(
                "latency",
                about,
                summary,
                words[0],
                words[1],
                weight,
                firm,
                bad.first,
                subject.protocol,
                subject.node,
                details=details,
            )


_Steps = list[tuple[Step, Sighting]]


def _parting(good: _Steps, bad: _Steps, end: int | None) -> tuple[int, _Steps, _Steps] | None:
    """How many steps agree, and what follows in each. They are aligned at the first question of the later starter."""
    asked = [[step.question for step, _ in steps] for steps in (good, bad)]
    if not (good and bad):
        return None
    if asked[1][0] in asked[0]:
        good = good[asked[0].index(asked[1][0]) :]
    elif asked[0][0] in asked[1]:
        bad = bad[asked[1].index(asked[0][0]) :]
    else:
        return None
    good = good[: 1 + len(list(takewhile(lambda pair: pair[1][1].time - pair[0][1].time < _PAUSE, pairwise(good))))]
    same = len(list(takewhile(lambda pair: pair[0][0] == pair[1][0], zip(good, bad, strict=False))))
    if same == len(good):
        return None
    if same == len(bad):
        wait = good[same][1].time - good[same - 1][1].time
        if end is None or end - bad[-1][1].time < 2 * wait + SECOND:  # the log ends too soon to tell
            return None
    return same, good[same:], bad[same:]


def sequences(good: Bus, bad: Bus) -> Iterator[Difference]:
    for device, (taken,) in bad.sequences.items():

        def steps(sequence: dict[Step, Sighting], device: Device = device) -> _Steps:
            counts = (good.facts.get(Subject("outcome", *device, step.question)) for step in sequence)
            most = _POLLED * len(good.sequences[device])
            return [item for item, fact in zip(sequence.items(), counts, strict=True) if not fact or fact.count <= most]

        end = bad.end if bad.timed else None
        partings = [_parting(steps(known), steps(taken), end) for known in good.sequences.get(device, ())]
        if not partings or not all(partings):
            continue
        same, before, after = max(filter(None, partings), key=lambda parting: parting[0])
        usual, now = before[0][1].text, after[0][1].text if after else "nothing more"
        about = _about(good, *device, "sequence")
        summary = f"{about} parts ways at step {same + 1}: {now}. In the good log: {usual}"
        fails = bool(after) and after[0][0].question == before[0][0].question and after[0][0].status != "ok"
        fails &= before[0][0].status == "ok"
        sets_up = any(step.written for step, _ in before)
        if not (fails or sets_up or (same >= 3 and not after)):  # a tool may read in any order
            continue
        firm = fails or (same >= 3 and sets_up)
        at = after[0][1] if after else list(taken.values())[-1]
        details = {"step": same + 1, "name": before[0][0].question}
        yield Difference("sequence", about, summary, usual, now, 48 + 38 * firm, firm, at, *device, details=details)
