"""What the words of a log say, and the numbers that stand among them, as in `Rx ID: 0x123 [2] 01 02`."""

from __future__ import annotations

import ast
import functools
import re
import warnings

from busscope.sources.text.decoding import uncoloured

_SAYINGS = {
    "rx": "rx rcv rcvd recv receive received receiving 接收 收",
    "tx": "tx self send sent sending transmit transmitted 发送 发",
    "extended": "x ext xtd ex extended extid 29bit 29b 扩展帧",
    "remote": "rtr remote 远程帧",
    "error": "err error errorframe 错误帧",
    "fd": "fd canfd",
    "brs": "brs",
    "esi": "esi",
    "": "s st std standard stdid 11bit 11b data frame request 标准帧 数据帧",
}
SAYS = {word: trait for trait, words in _SAYINGS.items() for word in words.split()}
YES = {"1", "01", "true", "t", "yes", "y", "x", "ext", "extended", "xtd", "r", "rtr", "wahr", "vrai"}
NO = {"0", "00", "false", "f", "no", "n", "s", "std", "standard", "", "-", "d", "falsch", "faux"}
CHANNEL = re.compile(r"(?:v|sl)?can_?\d\d?|ch\d\d?", re.IGNORECASE)
UNITS = {"s": "", "sec": "", "secs": "", "seconds": "", "ms": "_ms", "msec": "_ms", "millis": "_ms", "ns": "_ns"}
UNITS |= {"milliseconds": "_ms", "us": "_us", "µs": "_us", "μs": "_us", "usec": "_us", "micros": "_us"}
UNITS |= {"microseconds": "_us"}

_CLOCK = r"\d{1,3}:[0-5]?\d:[0-5]?\d(?:[.,]\d{3}\.\d+|\.\d+|,\d{3,9}(?!,\w)|:\d{3,6}(?![\w:])|(?![\w:]))"
_TOKEN = re.compile(
    rf"""(   [\da-f]{{1,2}}(?=[ ;]|$)
           | \d{{1,4}}[-/.]\d\d?[-/.]\d{{2,4}}[T _-]{_CLOCK}(?:Z|[+-]\d\d:?\d\d)?
           | (?<![\da-f]:){_CLOCK}
           | (?<![\w.])\d+\.\d+(?:e[+-]\d\d)?(?!\.\w|[\da-f])
           | ^\d+,\d{{3,6}}(?=[\s;])
           | 0x[\da-f]+(?=x?\b)
           | (?!(?:11|29)bit)\d+(?=[muµn]?s\b)
           | [\da-f]+(?=[xh]\b)(?<=[\da-f]{{2}})
           | [\da-f]+\b
         )|(?:\d(?=[a-z]{{4}}))?(\w+)""",
    re.IGNORECASE | re.VERBOSE,
)
_SWITCH = re.compile(
    r"\b(?:is_?)?(ext|ide|rtr|remote|fd|brs|esi|err|rx|tx)[a-z_]*[\"']?\s*(?<![rt]x)[:=]\s*[\"']?(0|1|true|false|yes|no)\b",
    re.IGNORECASE,
)
_BYTES_LITERAL = re.compile(r"""\bb('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")""")
_FIRST_LABEL = re.compile(r"[a-z]\[0\] ?[:=]|\b[db][01] ?(?:=|:(?!\w\w:))", re.IGNORECASE)
_BYTE_LABEL = re.compile(r"(?<=[a-z])\[\d\d?\] ?[:=]|\b[db]\d ?[:=]", re.IGNORECASE)
_PORT = re.compile(r"([rt]x)(\d)", re.IGNORECASE)


def labelled(line: str) -> tuple[list[str], list[list[str]]]:
    """A line's numbers, and the words before each of them and after the last, in lower case."""
    line = uncoloured(line[:2000])
    if "b'" in line or 'b"' in line:
        line = _BYTES_LITERAL.sub(_spelled_out, line)
    if ":" in line or "=" in line:
        line = _SWITCH.sub(lambda match: _switched(match[1].lower(), match[2].lower()), line)
        if _FIRST_LABEL.search(line):
            line = _BYTE_LABEL.sub(" ", line)
    numbers: list[str] = []
    labels: list[list[str]] = [[]]
    for number, word in _TOKEN.findall(line.partition(" //")[0]):
        if number:
            numbers.append(number)
            labels.append([])
        else:
            labels[-1].append(word.lower())
    return numbers, labels


def cells(line: str, id_at: int) -> list[str]:
    """What the words say of the frame, the other words before its id, and then the numbers."""
    numbers, labels = labelled(line)
    return [
        *_said(
            tuple(map(tuple, filter(None, labels[: id_at + 1]))), tuple(map(tuple, filter(None, labels[id_at + 1 :])))
        ),
        *numbers,
    ]


@functools.lru_cache(maxsize=1024)
def _said(before: tuple[tuple[str, ...], ...], after: tuple[tuple[str, ...], ...]) -> tuple[str, str]:
    says, lead = set(), []
    for n, label in enumerate((*before, *after)):
        for word in label:
            if word in SAYS or word in ("r", "t") or CHANNEL.fullmatch(word):
                says.add(word)
            elif port := _PORT.fullmatch(word):
                says |= {port[1], f"can{port[2]}"}
            elif n < len(before):
                lead.append(word)
    # "error" is more often a remark than a kind of frame.
    return " ".join(sorted(says - {"err", "error"})), " ".join(lead)[-100:]


def _switched(name: str, value: str) -> str:
    if value in YES:
        return {"ide": "ext", "err": "errorframe"}.get(name, name)
    return "tx" if name == "rx" else ""


def _spelled_out(literal: re.Match[str]) -> str:
    with warnings.catch_warnings(action="ignore"):
        try:
            return f" {bytes(ast.literal_eval(literal[0])).hex(' ')} "
        except (SyntaxError, ValueError):
            return literal[0]
