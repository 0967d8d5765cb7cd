"""Routes a channel's CCON frames to the parts that follow them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from busscope.dissect import Array, Context, Frame, Frames, Learning, Subject, Tracker, Watchdogs
from busscope_plugins.ccon import findings, messages, settings
from busscope_plugins.ccon.arrangement import Shape, io_layout
from busscope_plugins.ccon.boot import Boots
from busscope_plugins.ccon.config import Config
from busscope_plugins.ccon.messages import (
    ACK,
    HEARTBEAT_ID,
    HOST,
    IO,
    LAST_PACKAGE,
    PACKAGE,
    Io,
    address,
    fixed_layout,
    flaw,
)
from busscope_plugins.ccon.network import Network
from busscope_plugins.ccon.requests import Commands
from busscope_plugins.ccon.selection import Selector
from busscope_plugins.ccon.transport import Message, Packages

_UNKNOWN = Shape()


class CconTracker(Tracker):
    def __init__(self, context: Context, config: Config, note: Callable[[str], None]) -> None:
        super().__init__(context)
        self._note = note
        timeout = config.answer_timeout
        self._selector = Selector(self, timeout, self._io_message)
        self._packages = Packages(self, timeout, self._joined)
        network = Network(self, config, self._selector.recheck)
        self._modules, self._reports, self._heartbeat = network.modules, network.reports, network.heartbeat
        self._boots = Boots(network)
        self._commands = Commands(network, self._boots)
        self._host_cycles = Watchdogs(self, "cycle_gap", self._host_command, learning=Learning())
        self._io_data: Frames | None = None
        self._handled = -1

    def scan(self, frames: Frames) -> None:
        ids, remote, length = frames.id, frames.remote, frames.length
        misnumbered = (PACKAGE.of(ids) > LAST_PACKAGE.of(ids)) | (length > 8)
        beat = (ids == HEARTBEAT_ID) & (length == 1) & (frames.data[:, 0] == 0)
        io = (messages.FUNCTION.of(ids) == IO) & (messages.IO_TYPE.of(ids) < len(Io))
        io &= ~misnumbered & np.where(remote, ids < ACK, length > 0)
        single = LAST_PACKAGE.of(ids) == 0
        self._io_data = frames[io & single & ~remote]
        self._heartbeat.scan(frames[beat])
        commands = frames[io & (ids < ACK) & (PACKAGE.of(ids) == 0)]
        self._host_cycles.feed(commands, 2 * commands.key.astype(int) + commands.remote)
        if remote.any():
            queries = frames[remote & (ids < ACK)]
            for _, group in queries.groups(queries.key):
                self.label(group, f"query_{address(int(group.id[0])).target}")
        if len(leading := frames[io & ((ids < ACK) | (PACKAGE.of(ids) == 0))]):
            selection = self._selector.select(leading)
            self._reports.scan(selection)
            self.each(selection.handled, self._io_message)
        rest = ~beat & ~(io & single & (ids >= ACK))
        broken = misnumbered[rest] | self._flawed(frames[rest], ~io[rest] & (single | remote)[rest])
        faulty = frames[rest][broken]
        self.tally(faulty, _form(faulty), self._malformed_frame)
        self.each(frames[rest][~broken], self._frame)
        self._selector.resume()

    @staticmethod
    def _flawed(frames: Frames, judged: Array) -> Array:
        """A mask of the frames that have a flaw, among those `judged`, found by looking at one of each form."""
        mask = np.zeros(len(frames), bool)
        if judged.any():
            chosen = frames[judged]
            _, firsts, inverse = np.unique(_form(chosen), return_index=True, return_inverse=True)
            flawed = {f.number: flaw(address(f.id), f.remote, f.data) for f in chosen[np.sort(firsts)]}
            mask[judged] = np.array([bool(flawed[number]) for number in chosen.number[firsts].tolist()])[inverse]
        return mask

    def settle(self, frames: Frames) -> None:
        self._selector.end_batch()
        data, self._io_data = self._io_data, None
        if data is None:
            return
        for _, group in data.groups(data.key.astype(np.int32) << 4 | data.length):
            where, length = address(int(group.id[0])), int(group.length[0])
            for shape, run in self._modules.shapes.split(where.node, group):
                self.decode(run, io_layout(where.message, shape or _UNKNOWN, where.io, length, not where.ack))

    def _host_command(self, watched: int) -> Subject | None:
        key, query = divmod(watched, 2)
        where = address(self.seen(key).id)
        if self._modules[where.node].paired or (query and not self._heartbeat.heard):
            return None  # a partner writes only changes, and a tool that polls may be done
        return Subject(f"The host's {'poll' if query else 'write'} of node {where.node}'s {where.words}", HOST)

    def finish(self) -> None:
        self._heartbeat.finish(self._note)

    def interrupt(self) -> None:
        self._boots.interrupt()

    def _malformed_frame(self, frame: Frame, count: int) -> None:
        where = address(frame.id)
        if len(frame.data) > 8:
            what = f"frame of {len(frame.data)} bytes; CCON frames hold at most 8"
        elif where.place >= where.packages:
            what = f"package {where.place + 1} of a message of {where.packages}"
        else:
            what = flaw(where, frame.remote, frame.data) or ""
        self._malformed(frame, what, count)

    def _malformed(self, frame: Frame, what: str, count: int = 1) -> None:
        findings.MALFORMED.instant(self, node=address(frame.id).node, frame=frame, count=count, flaw=what)

    def _frame(self, frame: Frame) -> None:
        where = address(frame.id)
        if where.packages > 1 and not frame.remote:
            self._packages.add(frame)
        elif where.code == IO:  # a command: the selector has the rest
            self._commands.command(self._modules[where.node], Message(where, frame.data, frame))
        else:
            self._message(Message(where, frame.data, frame))

    def _io_message(self, frame: Frame) -> None:
        module = self._modules[messages.NODE.of(frame.id)]
        if module.node == 0:
            self._commands.node_zero(frame, "A module has")
        if frame.number != self._handled:  # both the selector and a recheck may have picked it
            self._handled = frame.number
            self._commands.io_data(module, Message(address(frame.id), frame.data, frame))
        if self._commands.unsure(module):
            self._selector.recheck(module.node)

    def _joined(self, message: Message) -> None:
        where, data = message.where, message.data
        if what := flaw(where, False, data):
            self._malformed(message.frame, what)
            return
        if where.code == IO:
            shape = self._modules[where.node].shape
            layout = io_layout(where.message, shape, where.io, len(data), not where.ack)
            self.decode_payload(message.frame, layout, data, node=where.node)
        elif fixed := fixed_layout(where.code, where.message):
            self.decode_payload(message.frame, fixed, data, node=where.node)
        self._message(message)

    def _message(self, message: Message) -> None:
        where = message.where
        module = self._modules[where.node]
        if where.node == 0 and (where.ack or where.code == messages.ID_CHECK):
            self._commands.node_zero(message.frame, "A module has")
        if where.code == messages.ID_CHECK:
            (self._boots.conflict if where.ack else self._boots.check)(module, message.frame)
            return
        if where.code != IO and not message.frame.remote:
            settings.give_signals(self, message)
            if what := settings.out_of_range(message):
                self._malformed(message.frame, what)
        if not where.ack:
            self._commands.command(module, message)
        elif where.code == IO:
            self._commands.io_data(module, message)
        else:
            self._commands.answer(module, message)


def _form(frames: Frames) -> Array:
    """A number that is the same for frames that can only have the same flaw."""
    return np.asarray(frames.id.astype(np.int64) << 8 | frames.length.astype(np.int64) << 1 | frames.remote)
