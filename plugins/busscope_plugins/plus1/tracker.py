"""Sorts the frames into streams, decodes them, and passes them to the parts that follow them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Container
from functools import cache, partial

import numpy as np

from busscope.dissect import MS, Array, Context, Frame, Frames, History, Learning, Tracker, Unheard, hex_id
from busscope_plugins.plus1.addressing import Moves
from busscope_plugins.plus1.config import N1S, Config
from busscope_plugins.plus1.conflicts import Conflicts
from busscope_plugins.plus1.diagnostics import Diagnostics
from busscope_plugins.plus1.messages import (
    CHANNELS,
    FEEDBACK_OF,
    MESSAGES,
    OUTPUT_STATUS,
    RHEO,
    STREAMS,
    SUBCOMMAND,
    SUPPLY,
    SWITCHED,
    Stream,
    layout_of,
    stream_of,
)
from busscope_plugins.plus1.requests import Requests
from busscope_plugins.plus1.settings import Module, setting_of
from busscope_plugins.plus1.subcommands import ADDRESSING, SUBCOMMANDS, Sub, Subcommand
from busscope_plugins.plus1.timing import FIRST_FRAMES, Timing

_NO_STREAM = 0xFF
_DUE = round(Learning().patience(MESSAGES[SUPPLY].default_ms * MS))
"""Every module sends its supply message, so one that is there is heard within this time."""
_SAMPLED = 250 * MS
"""One command in each such time to a module that is not heard gets a handler."""


@cache
def _lookup() -> tuple[Array, Array, Array]:
    """The stream for each value of bytes 0 and 1, and each stream's length and direction."""
    streams = np.full((256, 256), _NO_STREAM, np.uint8)
    lengths, to_module = np.full(256, 255, np.uint8), np.zeros(256, bool)
    for stream in STREAMS:
        streams[stream.message.cmd, slice(None) if stream.channel is None else stream.channel] = stream.number
        lengths[stream.number], to_module[stream.number] = stream.message.length, stream.message.to_module
    return streams.ravel(), lengths, to_module


def _what_to_check(node: int) -> str:
    return f"its supply, its wiring, its baud rate and {'the shield voltage' if node in N1S else 'its stored ids'}"


class Plus1Tracker(Tracker):
    def __init__(
        self, context: Context, config: Config, canopen: Container[tuple[str, int]], note: Callable[[str], None]
    ) -> None:
        super().__init__(context)
        self._names = {module.address.node: module.name for module in config.on(self.channel) if module.name}
        self._modules: dict[int, Module] = {}
        self._note = note
        self._unheard = Unheard(self, _DUE, _what_to_check)
        self._timing = Timing(self, self._module, lambda node: self._moves.has_left(node), self._unheard, note)
        self._moves: Moves = Moves(self, self._module, self._timing)
        self._diagnostics = Diagnostics(self, self._module, config.supply)
        self._conflicts = Conflicts(self, self._module, canopen, self._diagnostics.take_back)
        self._requests = Requests(self, config.answer_timeout, self._module, self._applied, self._conflicts)
        self._rheostats: History[int, frozenset[str]] = History(self)
        # What `scan` keeps for itself
        self._is_rx: Array = np.zeros(0, bool)
        self._ids_met: set[int] = set()
        self._frames_met: Counter[int] = Counter()
        self._undecoded: list[tuple[int, Stream, Frames]] = []

    def scan(self, frames: Frames) -> None:
        streams, lengths, commands = _lookup()
        to_module, cmd = self._directions(frames), frames.data[:, 0]
        number = streams.take(cmd.astype(np.uint16) << 8 | frames.data[:, 1])
        valid = (frames.length >= lengths.take(number)) & (commands.take(number) == to_module) & ~frames.remote
        cyclic = frames[valid]
        keys = cyclic.node.astype(np.int64) << 8 | number[valid]
        self._timing.feed(cyclic, keys, to_module[valid])
        for key, group in cyclic.groups(keys):
            self._scan_stream(key, group)
        if len(cyclic) < len(frames):
            subcommands = (cmd == SUBCOMMAND) & (frames.length >= 2) & ~frames.remote
            self._scan_subcommands(frames[subcommands], to_module[subcommands])
            self._scan_flawed(frames[~valid & ~subcommands])

    def _directions(self, frames: Frames) -> Array:
        """Which frames go to a module. Also has each id's first frame handled."""
        counts = np.bincount(frames.key)
        self._is_rx = np.append(self._is_rx, np.zeros(max(len(counts) - len(self._is_rx), 0), bool))
        for key in np.flatnonzero(counts).tolist():
            if key not in self._ids_met and (claim := self.seen(key).claim):
                self._ids_met.add(key)
                self._is_rx[key] = not claim.from_node
                first = frames[np.flatnonzero(frames.key == key)[:1]]
                self.each(first, partial(self._new_id, int(first.node[0]), claim.from_node))
        return self._is_rx.take(frames.key)

    def _scan_stream(self, key: int, frames: Frames) -> None:
        node, stream = key >> 8, STREAMS[key & 0xFF]
        cmd = stream.message.cmd
        if (wanted := min(FIRST_FRAMES - self._frames_met[key], len(frames))) > 0:
            self._frames_met[key] += wanted
            self.each(frames[np.arange(wanted)], lambda _: self._timing.early_frame(key))
        if stream.message.to_module and node in self._unheard:  # picking too many, as this may, changes nothing
            sampled = frames[self.changed(("unheard", key), 0, frames.time // _SAMPLED)]
            self.each(sampled, partial(self._unheard.addressed, node, driven=True))
        if cmd in FEEDBACK_OF or cmd in OUTPUT_STATUS:
            self._timing.safe_states.feedback.scan(node, stream, frames)
        if cmd in RHEO:
            self._undecoded.append((node, stream, frames))
            return
        self.decode(frames, layout_of(stream))
        if cmd in SWITCHED:
            self.decode(frames[frames.data[:, 2] > 1], layout_of(stream, on=True))
        elif cmd in OUTPUT_STATUS:
            self._diagnostics.scan_status(node, stream, frames)
        elif cmd == SUPPLY:
            self._conflicts.scan_supply(node, frames)
            self._diagnostics.scan_supply(node, frames)

    def _scan_subcommands(self, frames: Frames, to_module: Array) -> None:
        for number, group in frames.groups(frames.data[:, 1]):
            if number in SUBCOMMANDS:
                self.decode(group, SUBCOMMANDS[number].layout)
            else:
                self.label(group, f"SUBCMD {number}")
        for key, group in frames.groups(frames.node.astype(np.int64) << 1 | to_module):
            self.each(group, partial(self._subcommand, key >> 1, bool(key & 1)))

    def _scan_flawed(self, frames: Frames) -> None:
        """Frames that are short, unknown or on the wrong id. What a short one does hold is still decoded."""
        cmd = np.where((frames.length == 0) | frames.remote, 256, frames.data[:, 0].astype(np.int64))
        for key, group in frames.groups(frames.key.astype(np.int64) << 9 | cmd):
            message, to_module = MESSAGES.get(key & 0x1FF), bool(self._is_rx[key >> 9])
            kinds = group.length.astype(np.int64) << 1 | group.remote
            if message and message.pin:
                kinds = kinds << 8 | np.where(group.data[:, 1] >= CHANNELS[message.pin], group.data[:, 1], 0)
            self.tally(group, kinds, partial(self._malformed, int(group.node[0]), to_module))
            if not message:
                continue
            self.label(group, message.layout.name)
            for channel, part in group.groups(group.data[:, 1] * bool(message.pin)):
                if message.to_module == to_module and (stream := stream_of(message.cmd, channel)):
                    self._undecoded.append((int(group.node[0]), stream, part))

    def settle(self, frames: Frames) -> None:
        for node, stream, group in self._undecoded:
            for ohms, run in self._rheostats.split(node, group):
                self.decode(run, layout_of(stream, ohms) if ohms else layout_of(stream))
        self._undecoded.clear()
        self._timing.safe_states.feedback.settle()

    def _module(self, node: int) -> Module:
        if node not in self._modules:
            device = self.device(node)
            device.name = self._names.get(node)
            name = self.node_name(node) + (f" ({device.name})" if device.name else "")
            self._modules[node] = Module(node, name, device.details)
        return self._modules[node]

    def _new_id(self, node: int, from_node: bool, frame: Frame) -> None:
        details, text = self._module(node).details, hex_id(frame.id, frame.extended)
        if from_node:
            details["tx_id"] = text
            self._unheard.heard(node)
            self._moves.appeared(node)
            self._rheostats.set(node, self._module(node).rheostats)
        else:
            details.setdefault("rx_ids", []).append(text)

    def _subcommand(self, node: int, to_module: bool, frame: Frame) -> None:
        if to_module:
            self._unheard.addressed(node, frame, due=frame.data[1] != Sub.ASK_VERSION)  # that may be a scan
        (self._requests.request if to_module else self._requests.answer)(frame, self._module(node))

    def _applied(self, module: Module, sub: Subcommand, values: dict[str, int], written: bool) -> None:
        if written and sub.number in (Sub.ADDRESS_MODE, Sub.TEMPORARY):
            self._timing.silences.written(module, setting_of(sub, values))
        if sub.number == Sub.TIMING and (stream := stream_of(values["cmd"], values["channel"])):
            self._timing.configure(module.node, stream, values["interval"], written=written)
        elif sub.number in (Sub.ANALOGUE, Sub.TEMPORARY):
            self._rheostats.set(module.node, module.rheostats)
        elif sub.number in ADDRESSING and written:
            if sub.number == Sub.FREEZE_N1 and module.shield_n1 is not None:
                module.details["addressing"]["n1"] = module.shield_n1
            self._moves.order(module)

    def _malformed(self, node: int, to_module: bool, frame: Frame, count: int) -> None:
        data = frame.data
        message = MESSAGES.get(data[0]) if data else None
        if frame.remote or not data:
            flaw = "a remote frame" if frame.remote else "an empty frame"
        elif not message:
            flaw = "a frame that ends before its SUBCMD" if data[0] == SUBCOMMAND else f"unknown CMD {data[0]}"
        elif message.to_module != to_module:
            flaw = f"{message.layout.name}, which only a {'module' if to_module else 'controller'} sends"
        elif len(data) < message.length:
            flaw = f"{message.layout.name} of length {len(data)} instead of {message.length}"
        else:
            flaw = f"{message.layout.name} for channel {data[1]}; the last is {CHANNELS[message.pin or ''] - 1}"
        self._requests.malformed(frame, self._module(node), to_module, flaw, count)

    def finish(self) -> None:
        self._diagnostics.finish(self._note)
        self._timing.finish()
        for node, module in self._modules.items():
            if learned := self._timing.learned_ms(node):
                module.details["learned_period_ms"] = learned
