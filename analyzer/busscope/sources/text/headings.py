"""What a column's heading, or the label before a number, says that it holds."""

from __future__ import annotations

import functools
import re

from busscope.sources.text.words import UNITS

_OF = "(?:is|rx|tx|can|cob|msg|message|frame|packet|raw|std|standard|ext|extended|arb|arbitration|帧|报文)*"
_ROLES = {
    "extended": "(?:is)?(?:ext|extended|ide|xtd|eff)(?:frame|flag)?|isextendedid",
    "id": f"{_OF}(?:id|ident|identifier|addr|address|header|标识符|地址)(?:号)?",
    "pgn": "pgn",
    "counter": "no|nr|num|number|index|idx|seq|sequence|count|counter|line|row|序号",
    "dlc": f"{_OF}(?:data|payload|数据)?(?:dlc|dl|len|length|size|长度)(?:code)?",
    "data": rf"{_OF}(?:data|dat|payload|bytes?|buf|message|msg|数据)+\d*|(?:d|b|db)\d\d?",
    "channel": f"{_OF}(?:bus|ch|chn|chan|channel|interface|iface|network|源?通道号?)+(?:id|no|number)?",
    "direction": "dir|direction|rxtx|txrx|tr|rt|(?:传输)?方向",
    "remote": "(?:is)?(?:rtr|remote)(?:frame|request|flag)?",
    "error": "(?:is)?(?:err|error)(?:frame|flag)?",
    "fd": "(?:is)?(?:fd|canfd|edl|fdf)",
    "brs": "brs|bitrateswitch",
    "esi": "esi|errorstateindicator",
    "time": ".*(?:time|stamp|tick|zeit|时间|epoch|elapsed).*|ts?|tm|millis|micros|[mun]s|secs?|seconds",
}


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])(?<![mun])", " ", name[:80]).lower())


@functools.lru_cache(maxsize=1024)
def role(name: str) -> str:
    """One of `_ROLES`, or nothing."""
    plain = re.sub(r"hex(?:adecimal)?|dec(?:imal)?|0x|(?<=[^a-z])h$", "", "".join(_words(name.replace("(H)", ""))))
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, plain)), "")


def are_headings(line: str) -> bool:
    """Whether a line names an id and more, and has no value."""
    roles = set(map(role, re.findall(r"\w+", line[:1000]))) - {""}
    return "id" in roles and len(roles) > 1 and not re.search(r"\b\d|[:=]", line)


def base(name: str) -> int | None:
    return 16 if re.search(r"(?i)hex|0x|\(h\)", name) else 10 if "dec" in name.lower() else None


def time_role(name: str) -> str | None:
    """The role of a time whose name gives its unit."""
    found = [word for word in _words(name) if word in UNITS] or re.findall(r"(?:time|stamp)([mun]s)$", name.lower())
    return f"time{UNITS[found[-1]]}" if found else None
