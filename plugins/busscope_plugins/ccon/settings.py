"""A module's stored settings and its identity (functions 08h, 09h and 20h to F3h)."""

from __future__ import annotations

from busscope.dissect import MS, Tracker, Wear, duration
from busscope_plugins.ccon import findings, messages
from busscope_plugins.ccon.arrangement import arrange
from busscope_plugins.ccon.messages import DEFAULT_TIMEOUT, IO_WORDS, KINDS, MODELS, SHORTEST_TIME, Io
from busscope_plugins.ccon.module import Module
from busscope_plugins.ccon.network import Network
from busscope_plugins.ccon.transport import Message

_TIMES = (messages.HEARTBEAT_TIMEOUT, messages.REPORT_PERIOD)
_VALUES = (messages.POWER_ON_VALUE, messages.SAFE_VALUE)
_VERSIONS = (messages.VERSION, messages.PROTOCOL_VERSION)


def _time(data: bytes) -> int:
    return int.from_bytes(data, "little") * MS


def describe(message: Message) -> str:
    """The message's value for a sentence."""
    code, data = message.where.code, message.data
    if code in _TIMES:
        return duration(_time(data)) if any(data) else "off" if code == messages.REPORT_PERIOD else "0 ms"
    if code in _VALUES and message.where.io == Io.DO:
        return messages.bits(data)
    if code in _VERSIONS:
        return "{} of {}".format(*messages.version(data))
    if code == messages.NAME:
        return messages.text(data)
    if code == messages.IO_TYPES:
        return ", ".join(f"{n} {IO_WORDS[kind]}" for kind, n in zip(KINDS, data, strict=True) if n) or "none"
    return data.hex(" ").upper()


def out_of_range(message: Message) -> str | None:
    code, time = message.where.code, _time(message.data[:4])
    if code not in _TIMES or time >= SHORTEST_TIME or (code == messages.REPORT_PERIOD and not time):
        return None
    return f"{message.where.words} of {time // MS} ms, below the minimum of 10 ms"


def give_signals(tracker: Tracker, message: Message) -> None:
    """Give the values that no fixed layout can: text, and numbers as wide as the message."""
    where, data, frame = message.where, message.data, message.frame

    def give(name: str, value: int | None, label: str | None, start: int, size: int) -> None:
        span = None if message.earlier else (start, size)
        tracker.signal(frame, where.message, name, value, node=where.node, label=label, span=span)

    if where.code == messages.NAME:
        give("name", None, messages.text(data), 0, len(data))
    elif where.code in _VERSIONS:
        number, date = messages.version(data)
        give("version", None, number, 0, 4)
        give("date", None, date, 4, 4)
    elif where.code in _VALUES and where.function and len(data) <= 6:
        give(where.function.name, int.from_bytes(data, "little"), None, 0, len(data))
    elif where.code in _VALUES and where.function:
        give(where.function.name, None, data.hex().upper(), 0, len(data))


class Settings:
    def __init__(self, network: Network) -> None:
        self._tracker, self._modules, self._locks = network.tracker, network.modules, network.locks
        self._heartbeat, self._reports, self._recheck = network.heartbeat, network.reports, network.recheck
        self._wear = Wear(self._tracker, reported_from=4)
        self._values: dict[int, dict[str, str]] = {}

    def answered(self, module: Module, answer: Message, *, written: bool) -> None:
        """The module has stated a setting, so that is what it holds."""
        where = answer.where
        if where.code == messages.RESTORE:
            self._restore(module, answer)
        elif where.function and not where.function.settable:
            self._identity(module, answer)
        elif where.code != messages.RESET and not out_of_range(answer):
            self._report(module, answer, written)
            self._apply(module, answer, written)
            if written and where.code in (*_TIMES, *_VALUES):
                self._wear.written(module.node, where.words, answer.frame)

    def _report(self, module: Module, answer: Message, written: bool) -> None:
        where, value = answer.where, describe(answer)
        values = self._values.setdefault(module.node, {})
        old, values[where.target] = values.get(where.target), value
        if old == value or not (written or old):
            return
        findings.SETTING_CHANGED.instant(
            self._tracker,
            node=module.node,
            frame=answer.frame,
            words=f"{where.words} {'set to' if written else 'is now'}",
            setting=where.target,
            value=value,
            old=old,
            effective="its next boot" if where.code == messages.POWER_ON_VALUE else None,
        )

    def _apply(self, module: Module, answer: Message, written: bool) -> None:
        where, data = answer.where, answer.data
        if where.code in _TIMES:
            self._modules.note(module, **{f"{where.target}_ms": _time(data) // MS})
        if where.code == messages.HEARTBEAT_TIMEOUT:
            self._heartbeat.configure(module, _time(data), written=written)
        elif where.code == messages.REPORT_PERIOD:
            self._reports.configure(module, where.io, _time(data), written=written)
        elif where.code in _VALUES and (part := arrange(module.shape, where.io, len(data)).parts.get(Io.DO)):
            value = int.from_bytes(data[part], "little")
            if where.io == Io.DO and not module.shape.size(Io.DO):
                self._modules.reshape(module, module.shape.with_size(Io.DO, len(data)))
            if where.code == messages.SAFE_VALUE:
                module.safe_value = value
                if module.node in self._locks.held:  # a new safe value acts at once
                    self._modules.infer_outputs(module, value, rests_on=self._locks.held[module.node].event)
                    self._recheck(module.node)
            else:
                module.power_on_value = value
            self._modules.note(module, safe_value=module.safe_value, power_on_value=module.power_on_value)
        else:
            self._modules.note(module, **{where.target: data.hex().upper()})

    def _identity(self, module: Module, answer: Message) -> None:
        where, data = answer.where, answer.data
        if where.code in _VERSIONS:
            number, date = messages.version(data)
            self._modules.note(module, **{where.target: number, f"{where.target}_date": date})
            return
        if where.code == messages.NAME:
            name = messages.text(data)
            self._modules.note(module, module_name=name)
            self._modules.set_model(module, messages.model_of(name), name)
        else:
            if module.model and MODELS[module.model] != tuple(data):
                module.model = None
            self._modules.set_counts(module, tuple(data))
        self._heartbeat.review(module)

    def _restore(self, module: Module, answer: Message) -> None:
        findings.DEFAULTS_RESTORED.instant(self._tracker, node=module.node, frame=answer.frame)
        details = self._tracker.device(module.node).details
        for target in self._values.pop(module.node, ()):
            details.pop(target, None)
            details.pop(f"{target}_ms", None)
        module.safe_value = module.power_on_value = 0
        self._modules.note(module, heartbeat_timeout_ms=DEFAULT_TIMEOUT // MS, safe_value=0, power_on_value=0)
        self._heartbeat.configure(module, DEFAULT_TIMEOUT, written=True)
        self._reports.relearn(module)
