"""Checks that trouble codes cross the converter (sections 1.10, 1.11, 1.16 and 1.17)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from busscope.dissect import MS, Finding, Payload, Tracker, Transaction
from busscope_plugins.axiomatic import findings
from busscope_plugins.axiomatic.account import Account
from busscope_plugins.axiomatic.blocks import BlockReader, Report
from busscope_plugins.axiomatic.causes import Causes
from busscope_plugins.axiomatic.codes import LAMPS, CodeRoute, Pattern
from busscope_plugins.axiomatic.findings import DROPPED, MISMATCH
from busscope_plugins.axiomatic.ports import Port, Sample
from busscope_plugins.axiomatic.recorded import Recorded
from busscope_plugins.axiomatic.registers import MODBUS_ERRORS, Block, Code, code_name

_MOST_CODES = 512
_NO_COUNT = 127


@dataclass(slots=True, eq=False)
class _Fault:
    """A code at the converter's input."""

    code: Code
    seen: Sample
    out: Pattern
    wanted: bool
    counts: set[int | None] = field(default_factory=set)
    cleared: Sample | None = None
    open: bool = True
    """Whether its forwarding has yet to be judged."""
    missing: bool = False
    lingers: bool = False


class CodeCheck:
    def __init__(
        self, tracker: Tracker, recorded: Recorded, causes: Causes, route: CodeRoute, routes: Sequence[CodeRoute]
    ) -> None:
        self._tracker, self._recorded, self.route = tracker, recorded, route
        self._limit, self._skew = route.timing
        self._peers = [other for other in routes if other.target == route.target]
        self._same_way = [other for other in self._peers if other.source[:2] == route.source[:2]]
        self._dialect = route.source.protocol if route.block else route.target.protocol
        self._target = f"the registers of {route.target}" if route.block else str(route.target)
        name = f"Trouble codes from {route.source} to {route.target}"
        self.account = Account(tracker, causes, "forward_diagnostic", name, route.target.channel)
        self._faults: dict[tuple[int | None, int, int], _Fault] = {}
        self._senders: set[int | None] = set()
        self._latest: Report | None = None

    def received(self, report: Report) -> None:
        # A list first heard mid-fault may have been forwarded before the log began; an EMCY is always news.
        news = report.port.node in self._senders or report.port.protocol == "canopen"
        self._senders.add(report.port.node)
        active, inactive = {code[:3] for code in report.active}, {code[:3] for code in report.inactive}
        for key, known in self._faults.items():
            unlisted = report.complete_since is not None and key[0] == report.port.node and key not in active
            if known.cleared is None and (unlisted or key in inactive):
                known.cleared = report.sample
        for code in report.active:
            fault = self._faults.get(code[:3])
            if fault is None or fault.cleared:
                fault = self._activate(code, report.sample, news)
            if fault:
                fault.counts.add(code.occurrences)
        self._review(report.sample.time)

    def _activate(self, code: Code, sample: Sample, news: bool) -> _Fault | None:
        route = self.route
        wanted = route.accepts(code)
        if not wanted:  # of all the rules for one way, the first that copies codes looks out for leaks
            watcher = next((other for other in self._same_way if other.sent.number is None), None)
            if watcher is not route or any(other.accepts(code) for other in self._same_way):
                return None
        if (out := route.translate(code)) is None:
            return None
        if len(self._faults) >= _MOST_CODES:
            del self._faults[next(iter(self._faults))]
        fault = self._faults[code[:3]] = _Fault(code, sample, out, wanted, {code.occurrences})
        latest = self._latest
        if latest and (shown := self._find(fault, latest)):
            if wanted and sample.time - latest.sample.time <= self._skew:
                self._arrived(fault, shown, latest.sample)
            elif not wanted or route.target.protocol == "canopen":
                fault.open = False  # it was out already, for some other reason
        if wanted and news and not route.block:  # registers show only when somebody polls them
            self._tracker.at(sample.time + self._limit, partial(self._overdue, fault))
        return fault

    def _find(self, fault: _Fault, report: Report, *, roughly: bool = False) -> Code | None:
        number, mode, _ = fault.out
        for code in report.active:
            # The manual does not say which byte of "SA & OC" is which.
            sender = not self.route.block or fault.code.node in (code.node, code.occurrences)
            if code.number == number and sender and (roughly or mode in (None, code.mode)):
                return code
        return None

    def _accounted(self, code: Code, report: Report) -> bool:
        """Whether a code that is active at the input, or has only just cleared, explains `code` at the output."""
        alone, recent = report._replace(active=[code]), report.sample.time - self._limit
        faults = (fault for fault in self._faults.values() if not fault.cleared or fault.cleared.time > recent)
        return any(fault.wanted and self._find(fault, alone) for fault in faults)

    def sent(self, report: Report) -> None:
        self._latest = report
        since = report.complete_since
        for fault in list(self._faults.values()):
            code = self._find(fault, report)
            if fault.cleared and report.sample.time > fault.cleared.time + self._limit:
                self._after_clearing(fault, fault.cleared, code, report)
            elif not fault.wanted:
                if code and fault.open and not self._accounted(code, report):
                    self._leaked(fault, report.sample)
            elif code:
                fault.missing = False
                if fault.open:
                    self._arrived(fault, code, report.sample)
            elif fault.open:
                rough = self._find(fault, report, roughly=True)
                if rough and not any(self._find(f, report._replace(active=[rough])) for f in self._faults.values()):
                    self._arrived(fault, rough, report.sample)
                elif since is not None and since > fault.seen.time + self._limit and self._has_room(report):
                    self._overdue(fault)
        self._review(report.sample.time)

    def _has_room(self, report: Report) -> bool:
        if self.route.target.protocol == "canopen":
            return False  # an error reset says nothing of what was sent before the log began
        return not report.block or len(report.active) < report.block.slots

    def _review(self, time: int) -> None:
        if not any(fault.missing and not fault.cleared for fault in self._faults.values()):
            self.account.well(time, DROPPED)

    def _arrived(self, fault: _Fault, code: Code, sent: Sample) -> None:
        fault.open = False
        name, (_, mode, extra) = self._name(fault), fault.out
        shown, wrong = code_name(self._dialect, code.number, code.mode, code.extra), None
        counts = {min(count, _NO_COUNT - 1) for count in fault.counts if count not in (None, _NO_COUNT) and count}
        found = {code.occurrences, code.node} if self.route.block else {code.occurrences}
        if mode not in (None, code.mode) or (extra is not None and extra != code.extra):
            wrong = f"{shown} instead of {code_name(self._dialect, *fault.out)}"
        elif counts and self.route.sent.number is None and not found & {None, _NO_COUNT, *counts, *fault.counts}:
            wrong = f"occurrence count {code.occurrences} instead of {max(counts)}"
        elif (lamp := self.route.lamp) and not self._is_lit(lamp):
            wrong = f"the {lamp} lamp off; check the lamp that is set for this code"
        if wrong is None:
            self.account.forwarded(name, f"{name} forwarded to {self._target} as {shown}", fault.seen, sent)
        else:
            self._if_recorded(findings.CODE_CHANGED, fault, fault.seen, sent, lasting=False, change=wrong)

    def _is_lit(self, lamp: str) -> bool:
        lamps = self._latest and self._latest.lamps
        return lamps is None or lamps >> 2 * LAMPS.index(lamp) & 3 == 1

    def _leaked(self, fault: _Fault, sent: Sample) -> None:
        fault.open = False
        if len(self._peers) == len(self._same_way) and all(
            other.sent.number != fault.out.number for other in self._peers
        ):
            self._if_recorded(findings.CODE_LEAKED, fault, fault.seen, sent, lasting=False)

    def _after_clearing(self, fault: _Fault, cleared: Sample, code: Code | None, report: Report) -> None:
        since = report.complete_since
        if code is None:
            if since is not None and fault.lingers:
                fault.lingers = False
                self.account.well(report.sample.time, MISMATCH)
            fault.wanted &= since is None
            return
        fresh = since is None or since > cleared.time + self._limit
        shared = self.route.sent.number is not None and any(
            other is not self.route and other.sent.number == code.number for other in self._peers
        )
        if (
            fault.wanted
            and fresh
            and not (self.route.sticky or shared or fault.lingers or self._accounted(code, report))
        ):
            fault.lingers = True
            late = (report.sample.time - cleared.time) / MS
            self._if_recorded(findings.CODE_LINGERS, fault, cleared, report.sample, late_ms=late)

    def _if_recorded(self, finding: Finding, fault: _Fault, seen: Sample, sent: Sample, **more: Any) -> None:
        def judge(recorded: bool) -> None:
            if recorded:
                self.account.failed(finding, self._name(fault), seen, sent, sent.time, place=self._target, **more)

        self._recorded.ask(self.route.source.channel, seen.time, sent.time, judge)

    def _overdue(self, fault: _Fault) -> None:
        if not fault.open or fault.cleared:  # a short fault may fall between two outputs
            return
        fault.open, fault.missing = False, True
        name, seen = self._name(fault), fault.seen

        def judge(recorded: bool) -> None:
            if recorded:
                due, limit = seen.time + self._limit, self._limit / MS
                self.account.failed(findings.CODE_DROPPED, name, seen, None, due, place=self._target, limit_ms=limit)
            else:
                fault.missing = False
                self.account.unjudged(name, name, seen)

        # The message that cleared the fault may be among the frames lost on the input side.
        ask, now = self._recorded.ask, self._tracker.now
        output = partial(ask, self.route.target.channel, seen.time, now, judge)
        ask(self.route.source.channel, seen.time, seen.time, lambda recorded: output() if recorded else judge(False))

    def _name(self, fault: _Fault) -> str:
        code, source = fault.code, self.route.source
        return f"{code_name(source.protocol, code.number, code.mode)} from {source._replace(node=code.node)}"

    def settle(self) -> None:
        """Nothing that is awaited can come any more."""
        self._faults.clear()
        self._senders.clear()
        self._latest = None


class Diagnostics:
    """Turns what the other plugins publish into reports, and hands each to the checks it concerns."""

    def __init__(self, tracker: Tracker, recorded: Recorded, causes: Causes) -> None:
        self._tracker, self._recorded, self._causes = tracker, recorded, causes
        self._own = set(causes.ports)
        self._checks: list[CodeCheck] = []
        self._readers: dict[Block, BlockReader] = {}
        self._failing: dict[Port, dict[tuple[str, str | None], Transaction]] = {}
        self._topics: set[str] = set()

    def add(self, routes: Sequence[CodeRoute]) -> list[CodeCheck]:
        checks = [CodeCheck(self._tracker, self._recorded, self._causes, route, routes) for route in routes]
        self._checks += checks
        for route in routes:
            self._own.add(route.target)
            if route.block and route.block not in self._readers:
                self._readers[route.block] = BlockReader(self._tracker, self._recorded, route.block, self._dispatch)
            for protocol in (route.source.protocol, "block" if route.block else route.target.protocol):
                self._listen(protocol)
        return checks

    def remove(self, check: CodeCheck) -> None:
        self._checks.remove(check)
        if check.route.block and all(other.route.block != check.route.block for other in self._checks):
            del self._readers[check.route.block]

    def _listen(self, protocol: str) -> None:
        topics: dict[str, tuple[str, Callable[[Any], None]]] = {
            "j1939": ("j1939.dm1", self._on_dm1),
            "j1587": ("j1587.faults", self._on_pid_194),
            "canopen": ("canopen.emcy", self._on_emcy),
            "modbus": ("transaction", self._on_transaction),
            "block": ("modbus.values", self._on_registers),
        }
        if protocol not in self._topics:
            self._topics.add(protocol)
            self._tracker.subscribe(*topics[protocol])

    def _on_registers(self, payload: Payload) -> None:
        for reader in self._readers.values():
            reader.on_values(payload)

    def _on_transaction(self, row: Transaction) -> None:
        """The manual does not define its errors. A refusal is taken for a read or write error, and silence for a
        communication error. Any may stay while some request to that unit still fails."""
        port = Port(row.channel or "", row.protocol, row.node)
        if row.protocol != "modbus" or port in self._own or row.status not in ("ok", "error", "timeout"):
            return
        failing = self._failing.setdefault(port, {})
        if row.status == "ok":
            failing.pop((row.operation, row.target), None)
        elif len(failing) < _MOST_CODES:
            failing[row.operation, row.target] = row
        errors = {"communication" if r.status == "timeout" else r.operation.partition("_")[0] for r in failing.values()}
        codes = [Code(row.node, number, 0) for number, error in enumerate(MODBUS_ERRORS) if error in errors]
        now = self._tracker.now
        self._dispatch(Report(port, Sample(now, row.frames[-1]), codes, None if failing else now))

    def _on_dm1(self, payload: Payload) -> None:
        codes = [Code(payload.node, spn, fmi, None, count) for spn, fmi, count in payload.details["dtcs"]]
        self._report("j1939", payload, codes, complete=True)

    def _on_pid_194(self, payload: Payload) -> None:
        """A PID 194 may list only the codes that changed. The manual forwards PIDs, and is silent on SIDs."""
        codes: dict[bool, list[Code]] = {True: [], False: []}
        for is_sid, number, fmi, active, count in payload.details["codes"]:
            if not is_sid:
                codes[bool(active)].append(Code(payload.node, number, fmi, None, count))
        self._report("j1587", payload, codes[True], complete=not payload.details["codes"], inactive=codes[False])

    def _on_emcy(self, payload: Payload) -> None:
        data = payload.data.ljust(8, b"\0")
        code = Code(payload.node, payload.key, data[2], int.from_bytes(data[4:8], "little"))  # as in section 1.17
        self._report("canopen", payload, [code] if payload.key else [], complete=not payload.key)

    def _report(
        self, protocol: str, payload: Payload, codes: list[Code], *, complete: bool, inactive: Sequence[Code] = ()
    ) -> None:
        now, port = self._tracker.now, Port(payload.frame.channel, protocol, payload.node)
        sample, lamps = Sample(now, payload.frame.number), payload.details.get("lamps")
        self._dispatch(Report(port, sample, codes, now if complete else None, tuple(inactive), lamps=lamps))

    def _dispatch(self, report: Report) -> None:
        for check in self._checks:
            route = check.route
            if report.port == route.target and report.block == route.block:
                check.sent(report)
            elif report.port == route.source or (report.port[:2] == route.source[:2] and report.port not in self._own):
                check.received(report)
