"""Tells diagnostic ids from others whose first byte merely looks like ISO-TP."""

from __future__ import annotations

from bisect import bisect
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from operator import itemgetter

from busscope.dissect import SECOND, Claim, Evidence, Seen, Strength
from busscope_plugins.isotp import addressing
from busscope_plugins.isotp.config import Config
from busscope_plugins.isotp.messages import Type, answered, answers, is_request, parse


@dataclass(slots=True)
class _Talk:
    """What an id's first frames say if they are ISO-TP. Messages are their time and first bytes."""

    requests: list[tuple[int, bytes]] = field(default_factory=list)
    answers: list[tuple[int, bytes]] = field(default_factory=list)
    first_frames: list[int] = field(default_factory=list)
    flow_controls: list[int] = field(default_factory=list)
    transfers: int = 0
    others: int = 0


def _listen(seen: Seen, *, lenient: bool = False) -> _Talk | None:
    talk, missing, sequence, misfits = _Talk(), 0, 0, 0
    for frame in seen.samples:
        pdu = parse(frame.data)
        if pdu is None:
            misfits += 1
            if not lenient:
                return None
        elif pdu.type == Type.flow_control:
            talk.flow_controls.append(frame.time)
        elif pdu.type == Type.consecutive_frame:
            sequence += 1
            missing = missing - len(pdu.payload) if missing > 0 and pdu.number == sequence & 0xF else 1 << 40
            talk.transfers += missing <= 0
        else:
            message = pdu.payload
            missing, sequence = pdu.number - len(message), 0
            talk.first_frames += [frame.time] if missing else []
            # CANopen's LSS shares 0x7E5, and reads as a mode 01 request for the same PID several times.
            if is_request(message) and not (message[0] == 1 and len(set(message[1:])) < len(message) - 1):
                talk.requests.append((frame.time, message))
            elif answered(message) is not None:
                talk.answers.append((frame.time, message))
            else:
                talk.others += 1
    return talk if misfits * 2 <= len(seen.samples) else None


def fits(seen: Seen) -> bool:
    """Whether the frames are ISO-TP in form and hold a whole multi-frame message."""
    talk = None if seen.serial else _listen(seen)
    return bool(talk and talk.transfers)


def claims(evidence: Evidence, config: Config) -> Iterator[Claim]:
    talks: dict[Seen, _Talk] | None = None
    pairs: dict[Seen, Seen] = {}
    for seen in evidence.unclaimed:
        if seen.serial or seen.extended != (seen.id > 0x7FF):
            continue
        if (node := config.responders.get(seen.id)) is not None:
            yield _claim(seen, Strength.DECLARED, "named in the project file", node)
        elif addressing.is_standard(seen.id):
            if claim := _standard(seen, evidence):
                yield claim
        elif talk := _listen(seen, lenient=evidence.trusted):
            if talks is None:
                talks = {other: heard for other in evidence.ids.values() if (heard := _listen(other))}
                pairs = _conversations(talks)
            if seen in pairs:
                yield _claim(seen, Strength.CERTAIN, "requests with matching answers", pairs[seen].id)
            elif claim := _other(seen, talk, talks, evidence.trusted):
                yield claim


def _claim(seen: Seen, strength: Strength, reason: str, node: int | None) -> Claim:
    return Claim(seen, strength, reason, node=node, from_node=node == seen.id)


def _standard(seen: Seen, evidence: Evidence) -> Claim | None:
    talk = _listen(seen, lenient=True)
    if talk is None or not (evidence.trusted or _speaks(talk)):
        return None
    reason = "diagnostic services on the ids of ISO 15765"
    partner = addressing.standard_partner(seen.id)
    if partner is None:
        return _claim(seen, Strength.CERTAIN, reason, None)
    wanted = addressing.without_priority(partner)
    other = next((s for s in evidence.ids.values() if addressing.without_priority(s.id) == wanted), None)
    if talk.requests or talk.answers:
        is_ecu = len(talk.answers) > len(talk.requests)
    else:
        is_ecu = addressing.answers_by_standard(seen.id)
    return _claim(seen, Strength.CERTAIN, reason, seen.id if is_ecu else other.id if other else partner)


def _speaks(talk: _Talk) -> bool:
    return len(talk.requests) + len(talk.answers) + len(talk.flow_controls) + talk.transfers > talk.others


def _other(seen: Seen, talk: _Talk, talks: dict[Seen, _Talk], trusted: bool) -> Claim | None:
    """Any id can carry ISO-TP, so it takes a conversation or a whole transfer to tell."""
    for other, theirs in talks.items():
        if other is not seen and _paces(talk, theirs):
            return _claim(seen, Strength.LIKELY, "flow control for a transfer", other.id)
    if talk.transfers and (not talk.others or any(_paces(theirs, talk) for theirs in talks.values())):
        return _claim(seen, Strength.LIKELY, "whole multi-frame transfers", None if talk.requests else seen.id)
    if trusted and _speaks(talk):
        return _claim(seen, Strength.POSSIBLE, "frames in ISO-TP form", None if talk.requests else seen.id)
    return None


def _conversations(talks: dict[Seen, _Talk]) -> dict[Seen, Seen]:
    """The answering id for both ids of each pair. An answer counts for the latest request that it fits."""
    testers = {seen: talk for seen, talk in talks.items() if talk.requests and not talk.answers and talk.others <= 2}
    asked = sorted(((*request, seen) for seen, talk in testers.items() for request in talk.requests), key=itemgetter(0))
    pairs = {}
    for ecu, talk in talks.items():
        if talk.requests or talk.others > 2:
            continue
        votes: Counter[Seen] = Counter()
        for time, answer in talk.answers:
            recent = asked[bisect(asked, time - SECOND, key=itemgetter(0)) : bisect(asked, time, key=itemgetter(0))]
            votes.update([tester for _, request, tester in recent if answers(request, answer)][-1:])
        for tester, count in votes.most_common(1):
            if count * 2 > min(len(talk.answers), len(testers[tester].requests)):
                pairs.update({ecu: ecu, tester: ecu})
    return pairs


def _paces(receiver: _Talk, sender: _Talk) -> bool:
    """Whether `receiver` sends flow control after `sender`'s first frames."""
    if not (sender.transfers and receiver.flow_controls):
        return False
    return any(0 <= go - first <= SECOND // 10 for first in sender.first_frames for go in receiver.flow_controls)
