"""Tells the bytes of a serial line from a text that quotes them."""

from __future__ import annotations

import re

from busscope.sources.reader import Log
from busscope.sources.serial.framing import SAMPLE, detect, presumed

_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a]")


def is_text(log: Log) -> bool:
    text = "".join(log.lines[:200])[:4096]
    return len(_CONTROL.findall(text)) < 0.01 * len(text)


def raw_score(log: Log) -> float:
    """How well the log fits a raw capture, as `Reader.recognise` gives it."""
    sample = log.head[:SAMPLE]
    framing, share = detect(sample, log.options.protocols)
    if framing and framing.check_bits and share >= 0.5:
        # Modbus ASCII is also text, but only read raw does it keep its line ends and its junk.
        return 0.48 if share >= 0.9 else 0.3
    return 0.1 if (framing or presumed(log.options.protocols)) and not is_text(log) else 0
