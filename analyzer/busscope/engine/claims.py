"""Collects the evidence on each id and weighs the dissectors' claims."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Collection

import numpy as np

from busscope.batch import Array, Batch, Channel, Flag, Kind
from busscope.dissect.evidence import SAMPLES, Claim, Evidence, Memory, Seen
from busscope.dissect.frames import Frames, Sheet, sort_groups
from busscope.dissect.plugin import Dissector
from busscope.engine.keys import MAX_KEYS
from busscope.engine.plugins import Plugins

_FULLY_SAMPLED_KEYS = 4096
Winners = dict[int, tuple[str, Claim]]


class Claims:
    """Sees frames ahead of the trackers, each once and in order."""

    def __init__(self, plugins: Plugins, on_failure: Callable[[str, Exception], None]) -> None:
        self.seen: list[Seen] = [Seen("", 0, False)]
        self.unclaimed: dict[int, Seen] = {}
        self.contested: dict[int, list[str]] = {}
        self._plugins = plugins
        self._on_failure = on_failure
        self._failed: set[str] = set()
        self._channels: dict[str, Channel] = {}
        self._ids: dict[str, dict[tuple[int, bool], Seen]] = {}
        self._memories: defaultdict[str, Memory] = defaultdict(Memory)
        self._wanted = np.where(np.arange(MAX_KEYS) < _FULLY_SAMPLED_KEYS, SAMPLES, 4).astype(np.uint8)
        self._wanted[0] = 0

    def hear(self, batch: Batch, first: int, keys: Array) -> None:
        frames = Frames(Sheet(batch, first, keys, np.broadcast_to(np.int32(-1), len(keys))), batch.time)
        self._sample(frames[self._wanted.take(keys) > 0])
        for code, part in frames.groups(batch.channel) if len(batch.channels) > 1 else [(0, frames)]:
            name = batch.channels[code].name
            self._channels[name] = batch.channels[code]
            for dissector in self._plugins.on(name, "observe"):
                self.ask(dissector, dissector.observe, name, part)

    def _sample(self, frames: Frames) -> None:
        if not len(frames):
            return
        order, starts = sort_groups(frames.key)
        place = np.arange(len(order)) - np.repeat(starts, np.diff(starts, append=len(order)))
        frames = frames[np.sort(order[place < self._wanted[frames.key[order]]])]
        keys = frames.key.tolist()
        for key, frame in zip(keys, frames, strict=True):
            if key == len(self.seen):
                seen = Seen(frame.channel, frame.id, bool(frame.flags & Flag.EXTENDED), frame.kind == Kind.SERIAL)
                self.seen.append(seen)
                self.unclaimed[key] = seen
                if not seen.serial:
                    self._ids.setdefault(frame.channel, {})[seen.id, seen.extended] = seen
            self.seen[key].samples.append(frame)
        for key, count in Counter(keys).items():
            self._wanted[key] -= count
            self._changed(self.seen[key])

    def _changed(self, seen: Seen) -> None:
        if not seen.serial:
            self._memories[seen.channel].changed.append(seen)

    def weigh(self, keys: Collection[int]) -> Winners:
        """The winning claim on each of these unclaimed keys, where there is one. Nothing is settled yet."""
        by_channel: dict[str, dict[Seen, int]] = {}
        for key in keys:
            by_channel.setdefault(self.seen[key].channel, {})[self.seen[key]] = key
        winners: Winners = {}
        for name, candidates in by_channel.items():
            for seen, bids in self._bids(self._channels[name], candidates).items():
                top = max(claim.strength for claim in bids.values())
                best = [protocol for protocol, claim in bids.items() if claim.strength == top]
                named = [protocol for protocol in self._plugins.trusted(name) if protocol in best]
                if named or len(best) == 1:
                    winner = (named or best)[0]
                    winners[candidates[seen]] = winner, bids[winner]
                else:
                    self.contested[candidates[seen]] = best
        return winners

    def _bids(self, channel: Channel, candidates: Collection[Seen]) -> dict[Seen, dict[str, Claim]]:
        bids: dict[Seen, dict[str, Claim]] = {}

        def collect(dissector: Dissector, evidence: Evidence) -> None:
            for claim in list(dissector.claim(evidence)):
                if claim.seen in candidates:
                    bids.setdefault(claim.seen, {})[dissector.name] = claim

        ids, memory = self._ids.get(channel.name, {}), self._memories[channel.name]
        on_can = [seen for seen in candidates if not seen.serial]
        for dissector in self._plugins.on(channel.name, "claim"):
            trusted = dissector.name in self._plugins.trusted(channel.name)
            framed = self._plugins.may_frame(channel, dissector.name)
            if shown := list(candidates if framed else on_can):
                self.ask(dissector, collect, dissector, Evidence(channel, ids, shown, trusted, memory))
        return bids

    def settle(self, key: int, protocol: str, claim: Claim) -> None:
        seen = self.unclaimed.pop(key)
        seen.protocol, seen.claim = protocol, claim
        self._changed(seen)
        self.contested.pop(key, None)

    def ask(self, dissector: Dissector, question: Callable[..., object], *arguments: object) -> None:
        if dissector.name not in self._failed:
            try:
                question(*arguments)
            except Exception as error:
                self._failed.add(dissector.name)
                self._on_failure(dissector.name, error)
