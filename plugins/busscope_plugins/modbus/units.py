"""What is known of each server, and the findings about those that fall silent or refuse."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from busscope.dissect import MS, Event, Frame, Tracker
from busscope_plugins.modbus import findings
from busscope_plugins.modbus.config import RegisterMap
from busscope_plugins.modbus.messages import ACKNOWLEDGE, EXCEPTIONS
from busscope_plugins.modbus.requests import Request


class Asked(NamedTuple):
    """A request, and the frame that made it."""

    request: Request
    frame: Frame


@dataclass(slots=True, eq=False)
class Unit:
    tracker: Tracker
    id: int
    name: str
    """As part of a sentence: `unit 3`, or `Pump drive (unit 3)`."""
    registers: RegisterMap
    answers: int = 0
    request_side: int = 0
    answer_side: int = 0
    """The logged directions of the latest request that it answered, and of that answer."""
    missed: Asked | None = None
    """The latest request, if it went unanswered."""
    silence: Event | None = None
    title: str = field(init=False)

    def __post_init__(self) -> None:
        self.title = self.name[0].upper() + self.name[1:]

    def answered(self) -> None:
        self.answers += 1
        self.missed = None
        if self.silence or self.answers == 1:
            self.tracker.state(self.id, "status", "answering")
        if silence := self.silence:
            self.silence = None
            if silence.count == 1:
                silence.close(time=silence.time)
            else:
                silence.update(lasted_ms=(self.tracker.now - (silence.since or 0)) / MS)
                silence.close()

    def unanswered(self, asked: Asked, subject: str, cause: Event | None) -> None:
        """One miss is an instant; misses in a row are one finding that lasts until the next answer."""
        self.missed = asked
        if self.silence is None:
            request, frame = asked
            self.silence = findings.NO_ANSWER.begin(
                self.tracker,
                subject=subject,
                readable=cause and "readable",
                node=self.id,
                frame=frame,
                cause=cause,
                since=frame.time,
                function=request.function.code,
                address=request.address,
            )
            return
        count = self.silence.count + 1
        self.silence.become(findings.SILENT, unit=self.name, misses=count, answered=self.answers > 0)
        self.silence.update(count=count, cause=self.silence.cause or cause)
        self.tracker.state(self.id, "status", "silent", time=self.silence.time)

    def answered_late(self, asked: Asked) -> None:
        if self.silence and self.silence.count == 1:
            delay = (self.tracker.now - asked.frame.time) / MS
            self.silence.become(findings.LATE, unit=self.title, what=asked.request.what, delay_ms=delay)

    def refused(self, frame: Frame, function: int, code: int, request: Request | None) -> str:
        """Report an exception, and return its wording."""
        name, meaning = EXCEPTIONS.get(code, ("not a standard code", "see its manual"))
        return findings.EXCEPTION.instant(
            self.tracker,
            severity="info" if code == ACKNOWLEDGE else None,
            node=self.id,
            frame=frame,
            function=function,
            code=code,
            address=request.address if request else None,
            unit=self.title,
            verb="deferred" if code == ACKNOWLEDGE else "refused",
            what=f"the {request.what}" if request else f"a request with function {function}",
            name=name,
            meaning=meaning,
        ).summary

    def finish(self) -> None:
        if self.silence and self.silence.count == 1:
            self.silence.close(time=self.silence.time)
