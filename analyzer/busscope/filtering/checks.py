"""The project file's `[[checks]]`: conditions in the filter language that must never hold."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

from busscope.dissect.records import SEVERITIES, Severity
from busscope.filtering.evaluate import Filter
from busscope.filtering.syntax import Comparison, FilterError, Logic, parse
from busscope.project import Section
from busscope.words import SECOND

_CHOOSING = {"channel", "protocol", "node", "message", "id", "extended", "fd", "brs", "kind", "direction", "time"}
_READ = {"data", "dlc", "esi"}
_LONGEST_S = 1e9
_Tree = Comparison | Logic


@dataclass(frozen=True, slots=True, eq=False)
class Term:
    """A comparison on a value that is held from one frame to the next."""

    test: _Tree
    among: tuple[_Tree, ...]
    """What chooses the frames that it reads."""
    own: bool
    """It names the devices that the check is about, so that no other device's value stands in."""

    @property
    def signal(self) -> Comparison | None:
        return self.test if isinstance(self.test, Comparison) and self.test.is_signal else None

    @property
    def reads_payload(self) -> bool:
        return not _chooses(self.test)


@dataclass(frozen=True, slots=True)
class Joined:
    operator: str
    operands: tuple[Term | Joined, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Check:
    name: str
    when: Filter
    condition: Term | Joined
    least: int
    """How long the condition must hold, in nanoseconds."""
    hold: int | None
    severity: Severity


def terms(condition: Term | Joined) -> Iterator[Term]:
    if isinstance(condition, Term):
        yield condition
    else:
        for operand in condition.operands:
            yield from terms(operand)


def read_checks(sections: list[Section]) -> list[Check]:
    checks: dict[str, Check] = {}
    for section in sections:
        section.require("when")
        text = section.text("when", "")
        try:
            when = Filter(text, parse(text))
        except FilterError as error:
            section.fail("when", str(error).removeprefix("filter: "))
        for each in when.comparisons():
            if not each.is_signal and not (each.name in _CHOOSING | _READ and Filter(text, each).columns("frames")):
                advice = f"for a signal, write `{each.name}`"
                section.fail("when", f"a check reads signals and frames, and {each.name!r} here is neither; {advice}")
        name = section.text("name", text).strip()
        if not name or name in checks:
            section.fail("name", f"another check is called {name!r}" if name else "is empty")
        severity = cast(Severity, section.text("severity", "warning", choices=SEVERITIES))
        least, hold = _time(section, "for_s") or 0, _time(section, "hold_s")
        checks[name] = Check(name, when, _condition(when.tree, (), True), least, hold, severity)
    return list(checks.values())


def _time(section: Section, key: str) -> int | None:
    seconds = section.number(key, None)
    if seconds is not None and seconds < 0:
        section.fail(key, f"must be 0 or more, not {seconds:g}")
    return None if seconds is None else round(min(seconds, _LONGEST_S) * SECOND)


def _chooses(tree: _Tree) -> bool:
    return all(not each.is_signal and each.name in _CHOOSING for each in Filter("", tree).comparisons())


def _condition(tree: _Tree, among: tuple[_Tree, ...], own: bool) -> Term | Joined:
    """In `node == 3 and current > 2`, the first part chooses the frames that the second reads."""
    if isinstance(tree, Comparison) or _chooses(tree):
        return Term(tree, among, own)
    operands, both = tree.operands, tree.operator == "and"
    if both:
        among, operands = (*among, *filter(_chooses, operands)), tuple(o for o in operands if not _chooses(o))
    parts = (_condition(operand, among, own and not (both and n)) for n, operand in enumerate(operands))
    return Joined(tree.operator, tuple(parts))
