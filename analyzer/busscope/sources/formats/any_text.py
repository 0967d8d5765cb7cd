"""Any text in which a person can see CAN frames. The layout is inferred, and refused where two readings fit."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from busscope.sources.reader import Log
from busscope.sources.serial.framing import sole_protocol
from busscope.sources.text import headings
from busscope.sources.text.layout import Layout
from busscope.sources.text.sampled import SampledReader

if TYPE_CHECKING:
    from busscope.sources.text.inference import Guess

_MAY_HAVE_ID = re.compile(
    r"id|addr|(?<![\w.:/-])(?<!:\d\d,)(?:0x)?[\da-f]{3,10}[xh]?\b(?![./-]\d)|[a-z]\W[\da-f]{3}", re.IGNORECASE
)
_inferred: WeakKeyDictionary[Log, list[Guess]] = WeakKeyDictionary()


def _unwrapped(log: Log) -> Log:
    """The log with each frame of its `lines` on one."""
    from busscope.sources.text import wrapped

    if lines := wrapped.joined(log.lines):
        log = replace(log)
        log.lines = lines
    return log


def _guesses(log: Log) -> list[Guess]:
    from busscope.sources.text.inference import infer

    if log not in _inferred:
        _inferred[log] = infer(_unwrapped(log))
    return _inferred[log]


class AnyTextReader(SampledReader):
    name = "text"
    title = "any other text that shows CAN frames; its layout is inferred"
    last_resort = True

    def __init__(self, log: Log) -> None:
        from busscope.sources.text import wrapped

        sample = _unwrapped(log)
        super().__init__(sample, self._layout_of(log))
        self.log, self._joiner = log, None if sample is log else wrapped.Joiner()
        if self._joiner:
            self._scanner = None

    def parse(self, line: str, cut: bool) -> None:
        if cut and self._joiner and not self._joiner.held:
            raise ValueError("the frame is cut short")
        for whole in self._joiner.add(line) if self._joiner else [line]:
            super().parse(whole, cut)

    @classmethod
    def recognise(cls, log: Log) -> float:
        """Serial messages with valid checksums score 0.45, which only a name, or ids that are plainly ids, override."""
        if log.options.columns or sole_protocol(log.options.protocols):
            return 0
        if not any(_MAY_HAVE_ID.search(line[:400]) for line in log.lines[:200]):
            return 0
        guesses = _guesses(log)
        if not any(guess.convincing for guess in guesses):  # enough to be refused with the reason
            return 0.15 * (any(guess.plausible for guess in guesses) or _has_headings(log))
        return 0.48 if guesses[0].has_plain_ids else 0.4

    @classmethod
    def _layout_of(cls, log: Log) -> Layout:
        from busscope.sources.text.inference import frames_by

        guesses = _guesses(log)
        if len(guesses) == 1 and (guesses[0].convincing or log.options.format):
            form = "lines that together hold" if _unwrapped(log) is not log else "--columns"
            log.note("; ".join([f"its layout is inferred as {form} {guesses[0].columns}", *guesses[0].assumed]))
            return guesses[0].layout
        checked = [g for g in guesses[:4] if g.plausible and frames_by(log, cls._listed(g.columns, log)) == g.frames]
        lists = ", or ".join(map(_shown, checked))
        if len(checked) > 1:
            log.refuse(f"it can be read in more than one way; choose {lists}")
        if checked:
            log.refuse(f"its lines do not show that they are CAN frames; if they are, give {lists}")
        why = "its rows do not fit its headings" if _has_headings(log) else "its layout could not be inferred"
        log.refuse(f"{why}; describe it with --columns, as in --columns time,_,id,dlc,data")


def _has_headings(log: Log) -> bool:
    rows = ({headings.role(name) for name in re.split(r"[,;\t|]", line[:1000])} for line in log.lines[:5])
    return any(roles >= {"id", "data"} for roles in rows)


def _shown(guess: Guess) -> str:
    """A reading, with a frame that shows what it means."""
    (start, *_), (time, can_id, data) = guess.frames[0], guess.frames[-1]
    span = f" after {(time - start) / 1e9:g} s" if time != start else ""
    return f"--columns {guess.columns} (frame {len(guess.frames)} is {can_id:03X}#{data.hex().upper()}{span})"
