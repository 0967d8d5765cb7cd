"""Parses a filter into a tree.

filter     = term {"or" term}
term       = factor {"and" factor}
factor     = "not" factor | "(" filter ")" | comparison
comparison = name [operator value | ["not"] "in" choices]
choices    = choice | "(" choice {"," choice} ")" | "[" choice {"," choice} "]"
choice     = value [".." value]
"""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple, NoReturn

from busscope.batch import KIND_NAMES
from busscope.dissect.records import SEVERITIES
from busscope.errors import ConfigError
from busscope.registry import DISSECTORS, installed

NUMBERS = ("frame", "id", "dlc", "node", "peer", "value", "latency_ms", "count", "event", "cause", "transaction")
FLAGS = ("extended", "fd", "brs", "esi", "inferred")
TEXTS = (
    *("channel", "protocol", "kind", "direction", "message", "signal", "unit", "label"),
    *("operation", "target", "status", "summary", "variable", "state", "name"),
)
COLUMNS = (*NUMBERS, *FLAGS, *TEXTS, "severity", "time", "data")
_STATUSES = ("ok", "error", "timeout", "aborted", "incomplete", "unsolicited")
_OWN_KINDS = ("log_damaged", "clock_jump", "frames_dropped", "plugin_error", "check_failed", "deviation")
_KEYWORDS = {"&&": "and", "||": "or", "!": "not", "=": "==", "contains": "~"}
_OPERATORS = ("==", "!=", "<", "<=", ">", ">=", "~")
_MAX_DEPTH = 50
_TOKEN = re.compile(
    r"""\s*(?:(?P<text>"[^"]*"|'[^']*')|(?P<signal>`[^`]+`)|(?P<mark>==|!=|<=|>=|&&|\|\||\.\.|[<>=!~()\[\],])
    |(?P<word>[+-]?(?:[\w:/]|[.+-](?=\w))+?(?=\.\.|[^\w:/.+-]|[.+-](?!\w)|$))|(?P<other>\S))""",
    re.VERBOSE,
)


class FilterError(ConfigError):
    """A mistake in a filter: `problem` says what, `position` and `length` where."""

    def __init__(self, text: str, position: int, length: int, problem: str) -> None:
        super().__init__(f"filter: {problem}\n  {text}\n  {' ' * position}{'^' * max(length, 1)}")
        self.text, self.position, self.length, self.problem = text, position, max(length, 1), problem

    def __reduce__(self) -> tuple[type, tuple[str, int, int, str]]:
        return FilterError, (self.text, self.position, self.length, self.problem)


Value = int | float | str | bytes | datetime | None


@dataclass(frozen=True, slots=True)
class Comparison:
    """`operator` is one of `_OPERATORS` but `!=`, or `in`, whose `values` are inclusive ranges."""

    name: str
    operator: str
    values: tuple[tuple[Value, Value], ...]
    is_signal: bool = False
    byte: int | None = None
    negated: bool = False


@dataclass(frozen=True, slots=True)
class Logic:
    operator: str
    operands: tuple[Comparison | Logic, ...]


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    stop: int


def parse(text: str) -> Comparison | Logic:
    return _Parser(text).whole()


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens: list[_Token] = []
        for match in _TOKEN.finditer(text.rstrip()):
            kind = str(match.lastgroup)
            word = match[kind]
            if kind == "word" and word.lower() in ("and", "or", "not", "in", "contains"):
                kind, word = "mark", word.lower()
            spelled = _KEYWORDS.get(word, word) if kind == "mark" else word
            self._tokens.append(_Token(kind, spelled, match.end() - len(word), match.end()))
            if kind == "other":
                self._fail(self._tokens[-1], "this quote is never closed" if word in "\"'`" else f"unexpected {word!r}")
        self._tokens.append(_Token("end", "", len(text), len(text)))
        self._tokens.reverse()

    def _fail(self, token: _Token, problem: str) -> NoReturn:
        raise FilterError(self._text, token.start, token.stop - token.start, problem)

    def _accept(self, *marks: str) -> str | None:
        token = self._tokens[-1]
        return self._tokens.pop().text if token.kind == "mark" and token.text in marks else None

    def _expect(self, mark: str) -> None:
        if not self._accept(mark):
            self._fail(self._tokens[-1], f"expected {mark!r}")

    def whole(self) -> Comparison | Logic:
        tree = self._chain("or", 0)
        if self._tokens[-1].kind != "end":
            self._fail(self._tokens[-1], "expected 'and' or 'or'")
        return tree

    def _chain(self, operator: str, depth: int) -> Comparison | Logic:
        operands = []
        while True:
            operands.append(self._chain("and", depth) if operator == "or" else self._factor(depth))
            if not self._accept(operator):
                return operands[0] if len(operands) == 1 else Logic(operator, tuple(operands))

    def _factor(self, depth: int) -> Comparison | Logic:
        if depth > _MAX_DEPTH:
            self._fail(self._tokens[-1], "nested too deeply")
        if self._accept("not"):
            return Logic("not", (self._factor(depth + 1),))
        if self._accept("("):
            tree = self._chain("or", depth + 1)
            self._expect(")")
            return tree
        return self._comparison()

    def _comparison(self) -> Comparison:
        token = self._tokens[-1]
        if token.kind not in ("word", "signal") or (token.kind == "word" and _number(token.text) is not None):
            self._fail(token, "expected a column or signal name, as in node == 5")
        self._tokens.pop()
        is_signal = token.kind == "signal" or token.text.lower() not in COLUMNS
        name = token.text.strip("`") if is_signal else token.text.lower()
        plain = token.kind == "word" and name.islower()
        if is_signal and plain and (near := difflib.get_close_matches(name, COLUMNS, 1, 0.74)):
            self._fail(token, f"no column {name!r}; did you mean {near[0]!r}? (For a signal, write `{name}`.)")
        byte = self._byte() if name == "data" and not is_signal and self._accept("[") else None
        kind = "reading" if is_signal else name if byte is None else "byte"

        negated = bool(self._accept("not"))
        mark = self._tokens[-1]
        operator = self._accept("in", "~") if negated else self._accept("in", *_OPERATORS)
        if operator is None:
            if kind in FLAGS and not negated:
                return Comparison(name, "==", ((1, 1),))
            self._fail(mark, "expected a comparison: ==, !=, <, <=, >, >=, ~ or in")
        values = self._choices(kind) if operator == "in" else ((value := self._value(kind, operator), value),)
        ordered = operator[0] in "<>" or any(low != high for low, high in values)
        if ordered and not all(isinstance(v, int | float | datetime) for pair in values for v in pair):
            self._fail(mark, "only numbers, times and severities have an order")
        if operator == "~" and not isinstance(values[0][0], str | bytes):
            self._fail(mark, "~ looks for text, or for bytes in data")
        return Comparison(name, operator.replace("!=", "=="), values, is_signal, byte, negated or operator == "!=")

    def _byte(self) -> int:
        token = self._tokens[-1]
        index = _number(token.text)
        if not isinstance(index, int) or not 0 <= index < 1 << 24:
            self._fail(token, "expected a byte number, counted from 0")
        self._tokens.pop()
        self._expect("]")
        return index

    def _choices(self, kind: str) -> tuple[tuple[Value, Value], ...]:
        bracket, choices = self._accept("(", "["), []
        while True:
            first, low = self._tokens[-1], self._value(kind, "in")
            high = self._value(kind, "in") if self._accept("..") else low
            if isinstance(low, int | float) and isinstance(high, int | float) and low > high:
                self._fail(first, "a range goes from its lower end to its higher")
            choices.append((low, high))
            if not self._accept(","):
                break
        if bracket:
            self._expect(")" if bracket == "(" else "]")
        return tuple(choices)

    def _value(self, kind: str, operator: str) -> Value:
        token = self._tokens[-1]
        if token.kind not in ("word", "text"):
            self._fail(token, "expected a value")
        self._tokens.pop()
        text = token.text[1:-1] if token.kind == "text" else token.text
        number = _number(text) if token.kind == "word" else None
        if token.kind == "word" and text.lower() == "null":
            return None
        if kind == "severity":
            return SEVERITIES.index(self._one_of(token, text, SEVERITIES))
        if kind in FLAGS:
            return int(self._one_of(token, text, ("false", "true", "0", "1")) in ("true", "1"))
        if kind == "data":
            try:
                return bytes.fromhex(text.lower().removeprefix("0x"))
            except ValueError:
                self._fail(token, 'expected bytes in hex, as in "11 22"')
        if kind == "time" and number is None:
            try:
                moment = datetime.fromisoformat(text)
            except ValueError:
                self._fail(token, "expected seconds from the first frame, or a time like 2025-03-04T09:15:02")
            return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
        if kind in TEXTS:
            known = _known(kind) if operator != "~" else ()
            return self._one_of(token, text, known) if known else text
        if number is None and kind != "reading":
            self._fail(token, "expected a number; write hex as 0x1A")
        return text if number is None or (kind == "reading" and operator == "~") else number

    def _one_of(self, token: _Token, text: str, known: Collection[str]) -> str:
        if text.lower() not in known:
            near = difflib.get_close_matches(text.lower(), known, 1)
            self._fail(token, f"did you mean {near[0]!r}?" if near else f"expected one of {', '.join(known)}")
        return text.lower()


def _known(column: str) -> Collection[str]:
    dissectors = installed(DISSECTORS).classes
    kinds = {kind for dissector in dissectors.values() for kind in dissector.kinds}
    known: dict[str, Collection[str]] = {
        "protocol": dissectors,
        "status": _STATUSES,
        "direction": ("rx", "tx"),
        "kind": (*KIND_NAMES, *sorted({*kinds, *_OWN_KINDS})),
    }
    return known.get(column, ())


def _number(text: str) -> int | float | None:
    if len(text) > 40 or not re.match(r"[+-]?\.?[0-9]", text):
        return None
    try:
        return int(text, 0 if text.lstrip("+-")[:2].lower() in ("0x", "0b") else 10)
    except ValueError:
        try:
            return float(text)
        except ValueError:
            return None
