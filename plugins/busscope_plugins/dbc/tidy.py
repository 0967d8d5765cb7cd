"""Rewrites a DBC file as people have it into one that cantools takes, keeping only what decoding needs."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from busscope.dissect import Description

_EXTENDED, _NO_MESSAGE = 1 << 31, 0xC000_0000
_ALIAS = "x__"
_ATTRIBUTES = {
    *("GenMsgCycleTime", "GenMsgSendType", "VFrameFormat", "ProtocolType"),
    *("SystemMessageLongSymbol", "SystemSignalLongSymbol"),
}
_KEYWORD = (
    r"(?:VERSION|FILTER|(?:NS|BS|BU|BO|SG|CM|BA|VAL|EV|SIG|SGTYPE|SIGTYPE|ENVVAR|CAT)_(?:[A-Z]+_)*|BA_DEF_DEF)(?!\w)"
)
_TEXT = r'"(?:\\"|[^"])*?"'
_ONE_LINE_TEXT = r'"(?:\\"|[^"\n])*?"'
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_ID = r"(?:0[xX][0-9a-fA-F]{1,8}|-?\d{1,10})"
_NAME = r'[^\s:";]+'
_NEXT_LINE = re.compile(rf"\n\s*(?={_KEYWORD}|//)|\Z")
_BLANK = re.compile(r"(?:\s|;|//.*)*")
_FIRST_WORD = re.compile(_KEYWORD)
_COMMENT = re.compile(rf'CM_[^"\n]*\s*{_TEXT}\s*;')
_CLOSED = re.compile(r'(?:[^";]|"(?:\\"(?!\s*;\s*$)|[^"])*+")*+;')
_MESSAGE = re.compile(rf'BO_\s+({_ID})\s+([^:"\n]+?)\s*:\s*({_ID})\b.*')
_MANGLED_MESSAGE = re.compile(r"\d\s+\w+\s*:\s*\d+\s+\w")
_SIGNAL = re.compile(
    rf"""SG_\s+([^:"\n]+?)(?:\s+(M|m\d*M?))?\s*:\s*(\d{{1,5}})\s*\|\s*(\d{{1,5}})\s*@\s*([01])\s*([+-])
    \s*\(\s*({_NUMBER})\s*,\s*({_NUMBER})\s*\)\s*(?:\[([^\]\n]*)\])?\s*({_ONE_LINE_TEXT})?(.*)""",
    re.VERBOSE,
)
_LIMITS = re.compile(rf"\s*({_NUMBER})\s*\|\s*({_NUMBER})\s*")
_ABOUT_SIGNAL = re.compile(rf"\w+\s+({_ID})\s+({_NAME})\s*(.*)", re.DOTALL)
_LABEL = re.compile(rf'\s*({_ID}\d*)(?:\.0*)?\s*("(?:\\"|[^"])*?"(?=\s*(?:[-\d]|$)))')
_DEFINITION = re.compile(r'BA_DEF_\s*(?:\w\w_\s*)?"([^"]*)"\s*(\w+)(.*)', re.DOTALL)
_VALUE = re.compile(
    rf'(BA_|BA_DEF_DEF_)\s*"([^"]*)"\s*(?:(BO_|SG_)\s+({_ID})\s+(?:({_NAME})\s+)?|(\w\w_)\s+\S+\s+)?({_TEXT}|\S+)\s*',
)


@dataclass(slots=True)
class _Message:
    line: int
    head: str
    signals: dict[str, str] = field(default_factory=dict)
    """By name, its multiplexer mark."""
    lines: list[tuple[int, str]] = field(default_factory=list)
    lost_a_signal: bool = False


def real_name(name: str) -> str:
    """Undoes the spelling of a name that cantools' grammar would not take."""
    return bytes.fromhex(name[len(_ALIAS) :]).decode() if re.fullmatch(rf"{_ALIAS}(?:[0-9a-f]{{2}})+", name) else name


def _word(name: str) -> str:
    plain = re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII) and not re.match(f"{_KEYWORD}|{_ALIAS}", name)
    return name if plain else _ALIAS + name.encode(errors="replace").hex()


def _integer(text: str) -> int:
    return int(text, 16 if "x" in text.lower() else 10)


def _key(text: str) -> int:
    can_id = _integer(text) & 0xFFFF_FFFF
    return can_id | _EXTENDED if can_id > 0x7FF else can_id


def _decimal(text: str) -> str:
    return re.sub(r"^([-+]?)\.", r"\g<1>0.", text)


class Tidier:
    """`statements` gives each one that is kept, with its line in the file."""

    def __init__(self, file: Description) -> None:
        self._file = file
        self._messages: dict[int, _Message] = {}
        self._left_out = {_NO_MESSAGE}
        self._current: _Message | None = None
        self._begun = False
        self._types: dict[str, tuple[str, int]] = {}
        """By attribute, its type and how many choices it has."""
        self._line, self._statement = 0, ""

    def statements(self) -> list[tuple[int, str]]:
        found = list(self._split())
        kept: list[tuple[int, str]] = []
        for wanted in (("BO_", "SG_", "BA_DEF_"), ("VAL_", "SIG_VALTYPE_", "SG_MUL_VAL_", "BA_", "BA_DEF_DEF_")):
            for self._line, keyword, self._statement in found:
                if keyword in wanted and (text := self._rewrite(keyword)):
                    kept.append((self._line, text))
            for message in self._messages.values():
                self._drop_orphans(message)
        heads = [entry for m in self._messages.values() for entry in ((m.line, m.head), *m.lines)]
        return [(0, 'VERSION ""'), *heads, *kept]

    def _flaw(self, problem: str) -> None:
        self._file.flaw(f"line {self._line} ({' '.join(self._statement.split()[:3]).rstrip(':')[:50]})", problem)

    def _split(self) -> Iterator[tuple[int, str, str]]:
        """A statement ends at its semicolon, or else before the next line that begins with a keyword."""
        text, at, counted, self._line = self._file.text, 0, 0, 1
        while (blank := _BLANK.match(text, at)) and (at := blank.end()) < len(text):
            self._line, counted = self._line + text.count("\n", counted, at), at
            keyword = word[0] if (word := _FIRST_WORD.match(text, at)) else ""
            end = following.start() if (following := _NEXT_LINE.search(text, at)) else len(text)
            self._statement = text[at:end].rstrip()
            if keyword in ("BO_", "SG_"):
                form = (_MESSAGE if keyword == "BO_" else _SIGNAL).match(text, at, end)
                end = form.end() if form else min(end, (text.find("\n", at) + 1) or end)
            elif closed := (keyword == "CM_" and _COMMENT.match(text, at)) or _CLOSED.match(text, at, end):
                end = closed.end()
            elif keyword and keyword != self._statement and keyword not in ("VERSION", "NS_", "BS_", "BU_"):
                self._flaw("the semicolon or a quote is missing, so the statement was taken to end with its line")
            if not keyword and _MANGLED_MESSAGE.search(self._statement):
                keyword = "BO_"
            elif not keyword:
                self._flaw("no DBC statement; skipped")
            if (statement := text[at:end].rstrip("; \t\n")) != keyword:  # a keyword alone is part of the NS_ list
                yield self._line, keyword, statement
            at = end

    def _rewrite(self, keyword: str) -> str | None:
        if keyword == "BO_":
            self._message()
        elif keyword == "SG_":
            self._signal()
        elif keyword == "BA_DEF_":
            return self._definition()
        else:
            return self._attribute() if keyword.startswith("BA_") else self._about_signal(keyword)
        return None

    def _message(self) -> None:
        self._current, self._begun = None, True
        if not (match := _MESSAGE.match(self._statement)):
            self._flaw("not a valid message; it is left out with its signals")
            if stated := re.match(rf"BO_\s+({_ID})", self._statement):
                self._left_out.add(_key(stated[1]))
            return
        key = _key(match[1])
        if key & 0x6000_0000 or match[2] == "VECTOR__INDEPENDENT_SIG_MSG":  # that one holds signals with no place
            if key != _NO_MESSAGE and match[2] != "VECTOR__INDEPENDENT_SIG_MSG":
                self._flaw("the id has more than 29 bits; the message is left out")
            self._left_out.add(key)
            return
        if key != _integer(match[1]) & 0xFFFF_FFFF:
            self._flaw("an id of more than 11 bits lacks bit 31, and was taken as extended")
        if key in self._messages:
            self._flaw("overrides an earlier message with the same id")
        head = f"BO_ {key} {_word(match[2])}: {_integer(match[3])} Vector__XXX"
        self._current = self._messages[key] = _Message(self._line, head)

    def _signal(self) -> None:
        if not (message := self._current):
            if not self._begun:
                self._flaw("a signal outside any message; skipped")
            return
        match = _SIGNAL.match(self._statement)
        if not match or not int(match[4]):
            message.lost_a_signal = True
            self._flaw("not a valid signal; skipped")
            return
        name, mark, start, bits, order, sign, scale, offset, limits, unit, rest = match.groups("")
        if not (limit := _LIMITS.fullmatch(limits)) or not unit or '"' in rest:
            self._flaw("the signal's range or unit is not valid, and was left out")
        if mark == "m":
            mark = "M"
            self._flaw("the mark m has no value, and was taken for the multiplexer's M")
        low, high = map(_decimal, limit.groups()) if limit else ("0", "0")
        unit = unit if unit and '"' not in rest and not unit.endswith('\\"') else '""'
        place = f"{start}|{bits}@{order}{sign} ({_decimal(scale)},{_decimal(offset)}) [{low}|{high}]"
        message.signals[name] = mark
        message.lines.append((self._line, f" SG_ {_word(name)} {mark} : {place} {unit} Vector__XXX"))

    def _drop_orphans(self, message: _Message) -> None:
        """Without their multiplexer, signals would be decoded from frames that do not hold them."""
        if message.lost_a_signal and "M" not in message.signals.values():
            for line, text in list(message.lines):
                if text.split()[2].startswith("m"):
                    name = real_name(text.split()[1])
                    self._file.flaw(f"line {line} (SG_ {name})", "its multiplexer is missing; skipped")
                    message.lines.remove((line, text))
                    message.signals.pop(name, None)

    def _refers(self, can_id: str, *signals: str) -> bool:
        message = self._messages.get(_key(can_id))
        if message and all(name in message.signals for name in signals):
            return True
        if _key(can_id) not in self._left_out:
            self._flaw("refers to a message or signal that is not defined; skipped")
        return False

    def _about_signal(self, keyword: str) -> str | None:
        if not (match := _ABOUT_SIGNAL.match(self._statement)):
            if not re.match(r"VAL_\s+[^\d\s]", self._statement):  # an environment variable's
                self._flaw("not valid; skipped")
            return None
        can_id, name, rest = match.groups()
        if not self._refers(can_id, name):
            return None
        head = f"{keyword} {_key(can_id)} {_word(name)}"
        if keyword == "VAL_":
            if _LABEL.sub("", rest).strip():
                self._flaw("part of the value table is not valid, and was left out")
            pairs = ((_integer(raw), re.sub(r'\\?"', r'\\"', text[1:-1])) for raw, text in _LABEL.findall(rest))
            return head + "".join(f' {raw} "{text.rstrip(chr(92))}"' for raw, text in pairs) + ";"
        if keyword == "SIG_VALTYPE_" and (kind := re.fullmatch(r":?\s*(\d)", rest)):
            return f"{head} : {kind[1]};"
        if keyword == "SG_MUL_VAL_" and (values := re.fullmatch(rf"({_NAME})\s+(\d[-\d\s,]*)", rest)):
            spans = re.findall(r"(\d+)(?:\s*-\s*(\d+))?", values[2])
            if all(int(high or low) - int(low) < 1 << 20 for low, high in spans):  # cantools lists every value
                ranges = ", ".join(f"{low}-{high or low}" for low, high in spans)
                return f"{head} {_word(values[1])} {ranges};" if self._refers(can_id, values[1]) else None
        self._flaw("not valid; skipped")
        return None

    def _definition(self) -> str | None:
        if not (match := _DEFINITION.match(self._statement)):
            self._flaw("not valid; skipped")
            return None
        name, kind, rest = match.groups()
        choices = re.findall(_ONE_LINE_TEXT, rest) if kind == "ENUM" else []
        self._types[name] = kind, len(choices)
        owner = "BO_" if re.match(r"BA_DEF_\s*BO_", self._statement) else ""
        form = ",".join(choices) if kind in ("ENUM", "STRING") else "0 0"
        return f'BA_DEF_ {owner} "{name}" {kind} {form};' if name in _ATTRIBUTES else None

    def _attribute(self) -> str | None:
        if not (match := _VALUE.fullmatch(self._statement)):
            self._flaw("not valid; skipped")
            return None
        keyword, name, owner, can_id, signal, other_owner, value = match.groups()
        definition = ""
        if name not in self._types:
            if name not in _ATTRIBUTES or (name != "GenMsgCycleTime" and not value.startswith('"')):
                self._flaw("the attribute has no BA_DEF_; skipped")
                return None
            self._flaw("the attribute has no BA_DEF_, and was given its usual type")
            self._types[name] = ("FLOAT", 0) if name == "GenMsgCycleTime" else ("STRING", 0)
            definition = f'BA_DEF_ "{name}" {"FLOAT 0 0" if name == "GenMsgCycleTime" else "STRING"}; '
        if name not in _ATTRIBUTES or other_owner or (owner and not self._refers(can_id, *filter(None, [signal]))):
            return definition or None
        kind, choices = self._types[name]
        if kind != "STRING" and not (kind == "ENUM" and keyword == "BA_DEF_DEF_" and value.startswith('"')):
            value = value.strip('"')
            if not re.fullmatch(_NUMBER, value) or (kind == "ENUM" and not 0 <= float(value) < choices):
                self._flaw("the value does not fit the attribute's type; skipped")
                return definition or None
        where = f"{owner} {_key(can_id)} {_word(signal) if signal else ''}" if owner else ""
        return f'{definition}{keyword} "{name}" {where} {value};'
