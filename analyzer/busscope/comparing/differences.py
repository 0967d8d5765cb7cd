"""All the ways in which two profiles differ, the most telling first."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from busscope.comparing import devices, ids
from busscope.comparing.bits import bits
from busscope.comparing.difference import Difference
from busscope.comparing.profile import Bus, Profile, paired


def differences(good: Profile, bad: Profile) -> list[Difference]:
    """A channel that only one has is compared with a silent one, as long as that recording's longest."""
    pairs = paired(good, bad)
    buses = [(good[pairs[name]] if name in pairs else _silent(name, good, bus), bus) for name, bus in bad.items()]
    buses += [(bus, _silent(name, bad, bus)) for name, bus in good.items() if name not in pairs.values()]
    found = [replace(each, channel=after.name) for before, after in buses for each in _on(before, after)]
    return sorted(found, key=lambda each: (-each.weight, each.channel, each.subject, each.what))


def _silent(name: str, profile: Profile, other: Bus) -> Bus:
    longest = max(profile.values(), key=lambda bus: bus.awake, default=other)
    return Bus(name, longest.timed, longest.frames, longest.awake, longest.first)


def _on(good: Bus, bad: Bus) -> Iterator[Difference]:
    yield from ids.missing(good, bad)
    yield from ids.new(good, bad)
    pairs = [(good.messages[key], message) for key, message in bad.messages.items() if key in good.messages]
    pairs.sort(key=lambda pair: (pair[1].extended, pair[1].id))
    if good.timed and bad.timed:
        yield from ids.brief(pairs, good, bad)
        yield from ids.rates(pairs, bad)
    for before, after in pairs:
        yield from ids.lengths(before, after, bad)
        yield from bits(before, after, bad)
    partings = list(devices.sequences(good, bad))
    facts = list(devices.facts(good, bad))
    told = {(each.protocol, each.node, each.details["name"]) for each in partings}
    states = {(each.protocol, each.node, each.details["name"]) for each in facts if each.what == "state"}
    yield from partings
    for each in facts:
        signal = each.protocol, each.node, each.details["name"].rpartition(".")[2]
        if (*signal[:2], each.details["name"]) not in told and not (each.what == "value" and signal in states):
            yield each
    yield from devices.latencies(good, bad)
