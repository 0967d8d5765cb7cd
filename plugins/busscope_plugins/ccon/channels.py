"""Follows each module's DO and DI channels, and what becomes of the writes to them."""

from __future__ import annotations

from functools import partial

from busscope.dissect import Event, Frame
from busscope_plugins.ccon import findings
from busscope_plugins.ccon.arrangement import Contents, contents
from busscope_plugins.ccon.module import Module
from busscope_plugins.ccon.network import Network
from busscope_plugins.ccon.transport import Message


class Channels:
    def __init__(self, network: Network) -> None:
        self._tracker, self._modules, self._locks = network.tracker, network.modules, network.locks
        self._heartbeat, self._timeout = network.heartbeat, network.answer_timeout

    def unsure(self, module: Module) -> bool:
        """Whether the module's next message matters even if it repeats the last."""
        lock = self._locks.held.get(module.node)
        doubted = module.outputs.inferred or (lock is not None and not lock.confirmed)
        return bool(module.wrong_lengths) or (doubted and module.outputs.channels > 0)

    def write(self, module: Module, frame: Frame, write: Contents) -> Event | None:
        """Returns the `safe_state` that makes the write futile."""
        if write.wrong_length:
            self._wrong_length(module, frame, write.wrong_length)
        if write.outputs != module.written:
            module.written, module.write = write.outputs, None
        self._heartbeat.written(module)
        return self._locks.write(module, frame, write.text) or module.halted

    def read(self, module: Module, message: Message, *, echo: bool) -> Contents:
        """The module has sent I/O data. `echo` says that it answers a write."""
        io = message.where.io
        held = contents(module.shape, io, message.data, False)
        if held.shape:
            self._modules.reshape(module, held.shape)
            self._heartbeat.review(module)
        if held.wrong_length:
            module.wrong_lengths.add(io)
            self._wrong_length(module, message.frame, held.wrong_length)
            return held
        module.wrong_lengths.discard(io)
        if held.inputs is not None:
            self._modules.show(module, module.inputs, held.inputs, held.input_channels)
        if held.outputs is not None:
            self._outputs(module, held.outputs, held.output_channels, echo)
        return held

    def _outputs(self, module: Module, value: int, channels: int, echo: bool) -> None:
        outputs = module.outputs
        if module.node in self._locks.held or module.halted:
            if echo and value == module.written:
                return  # the manual does not say what a locked module answers, so this may be a mere echo
            if module.halted:
                self._halted_outputs(module, module.halted, value)
            elif value == module.written != module.outputs.value and not self._heartbeat.heard:
                self._heartbeat.not_logged(module)
            elif not self._locks.outputs_seen(module, value):
                return
        elif not (echo or self._heartbeat.heard) and module.written not in (None, value):
            self._heartbeat.never_sent(module, value)
        elif value != module.written and outputs.value not in (None, value) and not outputs.inferred:
            self._heartbeat.dropped(module, value)
        self._modules.show(module, outputs, value, channels)

    def _halted_outputs(self, module: Module, halt: Event, value: int) -> None:
        if value == module.written != (module.safe_value or 0):  # it takes writes again
            halt.close()
            module.halted = None
            self._modules.running(module)

    def _wrong_length(self, module: Module, frame: Frame, what: str) -> None:
        findings.MALFORMED.instant(self._tracker, node=module.node, frame=frame, flaw=what)

    def refused(self, module: Module, frame: Frame, wanted: int | None, answer: Contents) -> bool:
        """Whether the answer to the write in `frame` shows other outputs than were wanted."""
        got, module.write = answer.outputs, module.write or frame
        if wanted is None or got is None or not (wanted ^ got) & (1 << answer.output_channels) - 1:
            return False
        if module.node not in self._locks.held and not module.halted:
            # An automatic report that was already on its way looks the same, but then the true answer follows.
            verdict = partial(self._stuck, module, frame, wanted, got, module.outputs.changes)
            self._tracker.at(self._tracker.now + self._timeout, verdict)
        return True

    def _stuck(self, module: Module, frame: Frame, wanted: int, got: int, changes: int) -> None:
        if module.outputs.changes != changes:
            return
        hint = "the log has no host heartbeat, without which a module locks its outputs"
        findings.OUTPUTS_KEPT.instant(
            self._tracker,
            node=module.node,
            frame=frame,
            fold="kept",
            reported=module.spell(got),
            written=module.spell(wanted),
            hint=None if self._heartbeat.heard or module.paired else hint,
        )
