"""The parts of a logged line: its time, its label and direction, and its bytes in one of several notations."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

from busscope.batch import Flag

_H = "[0-9A-Fa-f]"
_CLOCK = re.compile(
    rf"(?<![\d:])(\d\d?):([0-5]\d):([0-5]\d)(?:\.(\d{{1,12}})|[,:](\d{{3,9}}|\d\d?(?=;)))?(?!{_H}(?![Mm])|[:.]{_H}{{2}}\b)"
    r"(?: ?([AaPp])[Mm]\b)?(Z\b|[+-]\d\d:?\d\d\b| [+-]\d\d:?00\b| UTC\b)?",
    re.ASCII,
)
_DATE = re.compile(
    r"(?<!\d)(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(?:\d\d)?|\d\d?\.?[- ][^\W\d]{3,9}\.?[- ]\d{4}"
    r"|[^\W\d]{3,9} \d\d?,? \d{4})[-T_ \t,;\"\]\[]{1,3}$"
)
_SECONDS = re.compile(
    r"(?<![\w.])(-?\d{1,10}\.\d+)(?: ?s\b)?(?![\w.])"
    r"|^\W?(-?\d{1,10},\d+)(?=[ \t;\])\"])(?! \d+,)"
    r"|^\W?(1\d{9}(?:\d{3})?)(?!\.\d)(?=\W+\w)",
    re.ASCII,
)
_BYTES = re.compile(rf"(?:\b{_H}{{2}} ){{3}}")  # after them comes a hex dump's text, not a time
_WORD_FOLLOWS = re.compile(r" ?[\w/%=]|[.:,]\w")
_NOT_LABEL = re.compile(r"0[xX]|\b[0-9A-Fa-f]*\d[0-9A-Fa-f]*\b|[^\w<>\x80-\uffff]|\d")


def _words(latin: str, chinese: str) -> re.Pattern[str]:
    """Logs in GBK reach here read as Windows-1252."""
    forms = [form for word in chinese.split() for form in (word, word.encode("gbk").decode("cp1252", "replace"))]
    return re.compile("|".join([rf"(?<![a-z])(?:{latin})(?![a-z])", *forms]), re.IGNORECASE)


# What the logger did comes first: a server logs "received request".
_DIRECTIONS = (
    (Flag.TX, _words("txd?|sen[dt]|sending|transmit(?:ted)?", "发送")),
    (Flag.RX, _words("rxd?|recv|rcvd?|receiv(?:ed?|ing)", "接收 收到")),
    (Flag.TX, _words("req(?:uest)?|query|master", "请求")),
    (Flag.RX, _words("resp(?:onse)?|rsp|reply|answer|slave", "响应")),
    (Flag.TX, re.compile(r"^[^<]*(?:>|→)")),
    (Flag.RX, re.compile(r"(?:<|←)[^>]*$")),
    (Flag.TX, _words("out|writ(?:e|ten)|wrote", "")),
    (Flag.RX, _words("in|read", "")),
)
_DIRECTION_PARTS = re.compile(
    "|".join([*(f"(?:{words.pattern})" for _, words in (*_DIRECTIONS[:4], *_DIRECTIONS[6:])), "[<>←→]"])
    .replace("(?<![a-z])", "")
    .replace("(?![a-z])", ""),
    re.IGNORECASE,
)


class Stamp(NamedTuple):
    """A time as written: a clock with perhaps a date and a zone, or else a number of seconds."""

    nanoseconds: int
    is_clock: bool = False
    date: str = ""
    zone: str = ""


def take_stamp(text: str) -> tuple[Stamp | None, str]:
    """The time on a line, and the line without it."""
    if match := _CLOCK.search(text, 0, 200):
        hour, before = int(match[1]), text[: match.start()]
        if match[6] and hour <= 12:
            hour = hour % 12 + 12 * (match[6] in "Pp")
        fraction = int((match[4] or match[5] or "")[:9].ljust(9, "0"))
        time = ((hour * 60 + int(match[2])) * 60 + int(match[3])) * 10**9 + fraction
        date, before = _take_date(before)
        return Stamp(time, True, date, match[7] or ""), f"{before}\0{text[match.end() :]}"
    if (match := _SECONDS.search(text, 0, 64)) and match.end() < 64 and not _BYTES.search(text, 0, match.start()):
        whole, _, part = (match[1] or match[2] or f"{match[3][:10]}.{match[3][10:]}").replace(",", ".").partition(".")
        if abs(time := int(whole + part[:9].ljust(9, "0"))) < 2**62:
            return Stamp(time), f"{text[: match.start()]}\0{text[match.end() :]}"
    return None, text


@lru_cache(maxsize=256)
def _take_date(text: str) -> tuple[str, str]:
    match = _DATE.search(text)
    return (match[1], text[: match.start()]) if match else ("", text)


@lru_cache(maxsize=1024)
def label(text: str) -> tuple[str, int]:
    """What stands before a line's bytes, without numbers and punctuation; and the direction that it names."""
    return _NOT_LABEL.sub("", text), next((flag for flag, words in _DIRECTIONS if words.search(text)), 0)


@lru_cache(maxsize=1024)
def stem(name: str) -> str:
    """A label without what names its direction, which is then the same for both."""
    return _DIRECTION_PARTS.sub("", name)


def opener(before: str) -> str:
    """The kind of character that stands before a run of bytes."""
    last = before.rstrip(" \t")[-1:]
    return "a" if last.isalnum() else ">" if last and last in "<-←→" else last


class Run(NamedTuple):
    before: str
    data: bytes
    after: str


class Notation(NamedTuple):
    """One way to write bytes."""

    pattern: re.Pattern[str]
    decode: Callable[[str], bytes]
    openers: frozenset[str] = frozenset()
    """What stands before the log's longer runs, if that is known."""

    def find(self, text: str) -> Run | None:
        """The longest run of bytes on a line. Any number looks like a byte or two, so those must stand as runs do."""
        best, size = None, 0
        for match in self.pattern.finditer(text):
            if len(match[0]) > size:
                best, size = match, len(match[0])
        run = best and self._run(text, best)
        if not best or (run and len(run.data) >= 3):
            return run
        for match in reversed(list(self.pattern.finditer(text, 0, 400))) if self.openers else [best]:
            placed = not self.openers or opener(text[: match.start()]) in self.openers
            if placed and not _WORD_FOLLOWS.match(text, match.end()) and (run := self._run(text, match)):
                return run
        return None

    def _run(self, text: str, match: re.Match[str]) -> Run | None:
        try:
            return Run(text[: match.start()][-200:], self.decode(match[0]), text[match.end() :])
        except ValueError:
            return None


def longest_run(notations: Sequence[Notation], text: str) -> Run | None:
    if len(notations) == 1:
        return notations[0].find(text)
    runs = filter(None, (notation.find(text) for notation in notations))
    return max(runs, key=lambda run: len(run.data), default=None)


def _notation(pattern: str, decode: Callable[[str], bytes]) -> Notation:
    return Notation(re.compile(pattern, re.ASCII), decode)


def _separated(mark: str) -> Notation:
    pattern = rf"(?<!\w){_H}{{2}}(?:{re.escape(mark)}{_H}{{2}})*(?!\w)"
    return _notation(pattern, lambda run: bytes.fromhex(run.replace(mark, "")))


def _numbers(digits: str, base: int) -> Callable[[str], bytes]:
    find = re.compile(digits).findall
    return lambda run: bytes([int(number, base) for number in find(run)])


_CELL = r"[\"']? ?[,;\t|] ?[\"']?"
NOTATIONS = (
    _notation(rf"(?<!\w){_H}{{2}}(?:[ \t]{{1,2}}{_H}{{2}})*(?!\w)", bytes.fromhex),
    # A spreadsheet drops the leading zero of a cell.
    _notation(rf"(?<!\w){_H}{{1,2}}(?:{_CELL}{_H}{{1,2}})*(?!\w)", _numbers(f"{_H}+", 16)),
    *map(_separated, ".:-"),
    _notation(rf"(?<!\w)(?:0x)?(?:{_H}{{2}})+(?!\w)", lambda run: bytes.fromhex(run.removeprefix("0x"))),
    _notation(rf"(?<!\w){_H}{{4}}(?: {_H}{{4}})*(?: {_H}{{2}})?(?!\w)", bytes.fromhex),
    _notation(rf"(?:0[xX]{_H}{{1,2}}(?!\w)[ \t,;'\"]{{0,4}})+", _numbers(f"0[xX]({_H}+)", 16)),
    _notation(rf"(?:[\[<]{_H}{{2}}[\]>] ?)+", _numbers(f"{_H}+", 16)),
    _notation(rf"(?<!\w)\d{{1,3}}(?:(?:{_CELL}| {{1,3}})\d{{1,3}})*(?!\w)", _numbers(r"\d+", 10)),
    _notation(
        rf"""(?<!\w)b(['"])(?:\\x{_H}{{2}}|\\[\\'"nrt]|(?!\1)[ -\[\]-~]){{1,2000}}+\1""",
        lambda run: run[2:-1].encode().decode("unicode_escape").encode("latin-1"),
    ),
    _notation(rf":(?:{_H}{{2}}){{3,}}(?!\w)", str.encode),
)
