"""What a dissector is shown when ids are to be classified, and what it answers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from enum import IntEnum
from typing import Any, TypeVar

from busscope.batch import Channel, Kind
from busscope.dissect.frames import Frame
from busscope.dissect.layout import Field, Layout

SAMPLES = 64
"""How many of an id's first frames are kept as evidence."""
_T = TypeVar("_T")


class Strength(IntEnum):
    """How sure a claim is. The strongest wins; a tie between protocols leaves the id unclaimed."""

    FALLBACK = 0
    """The id can be decoded, but any protocol that recognises it should have it."""
    POSSIBLE = 1
    """The id fits a protocol that is known to be on the bus."""
    LIKELY = 2
    """Its lengths, contents or companions fit as well."""
    CERTAIN = 3
    """More frames could not change the answer, so the engine need not wait for them."""
    DECLARED = 4
    """The user named this very id, in a database or the project file."""


@dataclass(slots=True, eq=False)
class Seen:
    """One `id` on one `channel`, `extended` if it has 29 bits; or, with `serial`, all frames of a serial channel.

    Once it is decided, `protocol` and `claim` are the winner's.
    """

    channel: str
    id: int
    extended: bool
    serial: bool = False
    samples: list[Frame] = field(default_factory=list)
    """Its first 64 frames, remote ones included."""
    protocol: str | None = None
    claim: Claim | None = None

    @property
    def payloads(self) -> list[bytes]:
        """The data of the samples that are not remote frames."""
        return [frame.data for frame in self.samples if frame.kind != Kind.REMOTE]

    @property
    def lengths(self) -> set[int]:
        """The different lengths of `payloads`."""
        return set(map(len, self.payloads))


@dataclass(frozen=True, slots=True)
class Claim:
    """A dissector's bid for an id. Once it wins, it holds for the rest of the recording.

    `seen` is the id, `strength` how sure the bid is, and `node` the device that its frames are from or to.
    """

    seen: Seen
    strength: Strength
    reason: str
    """The evidence in a few words, for the report. Use the same words for ids claimed on the same grounds."""
    _: KW_ONLY
    node: int | None = None
    message: str | None = None
    """The frames' name; by default that of `layout`."""
    layout: Layout | None = None
    """Decodes every data frame of the id with no further code."""
    from_node: bool = True
    """False if the frames are sent to `node`, and so are no sign of life from it."""
    cyclic: bool = False
    """Let the `can` plugin learn the id's period and report gaps. Leave it off for ids that the tracker times."""
    opaque: bool = False
    """The id is known but its payload is not: only frames that the tracker decodes count as decoded."""
    process_data: bool = False
    """The id is one cyclic message, though the tracker times it: look there too for stale data and a second sender."""
    counter: Field | None = None
    """The message's rolling counter, if a database names one. Others are found from the payloads."""


@dataclass(slots=True)
class Memory:
    """What `Evidence.select` keeps of one channel from call to call."""

    changed: list[Seen] = field(default_factory=list)
    """An id is added whenever it gains samples or a claim."""
    selections: dict[object, tuple[int, dict[Seen, Any]]] = field(default_factory=dict)
    """By test: how much of `changed` it has been put to, and its answers."""


@dataclass(frozen=True, slots=True)
class Evidence:
    """One `channel` up to the end of the look-ahead."""

    channel: Channel
    ids: Mapping[tuple[int, bool], Seen]
    """Every CAN id seen so far, claimed or not, by (id, extended)."""
    unclaimed: list[Seen]
    """The ids to decide. For a serial channel, one entry with `serial` set, shown only to its protocol."""
    trusted: bool
    """The user named this protocol for the channel: claim whatever fits, without asking for evidence."""
    _memory: Memory = field(default_factory=Memory, compare=False, repr=False)

    def get(self, can_id: int, extended: bool = False) -> Seen | None:
        """That id, if the channel has shown it."""
        return self.ids.get((can_id, extended))

    def select(self, test: Callable[[Seen], _T | None]) -> Mapping[Seen, _T]:
        """The answer of `test` for each of `ids`, in their order, leaving out None and False.

        Use it in place of a loop over `ids`, which is slow on a bus with thousands. An answer is kept until the id
        gains samples or a claim, so `test` must depend on the id alone and be the same function at each call.
        """
        changed = self._memory.changed
        done, found = self._memory.selections.get(test) or (None, {})
        in_order = True
        for seen in self.ids.values() if done is None else dict.fromkeys(changed[done:]):
            if (answer := test(seen)) is None or answer is False:
                found.pop(seen, None)
                continue
            if done is not None and found and seen not in found:
                in_order &= next(reversed(found)).samples[0].number < seen.samples[0].number
            found[seen] = answer
        if not in_order:
            found = dict(sorted(found.items(), key=lambda item: item[0].samples[0].number))
        self._memory.selections[test] = len(changed), found
        return found
