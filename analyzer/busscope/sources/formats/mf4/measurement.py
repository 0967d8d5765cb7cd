"""Finds the CAN frames of an MDF 4 file and merges its groups by time."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

from busscope.batch import Array, Batch
from busscope.sources.binary import Assembler
from busscope.sources.formats.mf4 import general, ordered
from busscope.sources.formats.mf4.blocks import ChannelGroup, DataGroup, File, Unreadable, data_groups
from busscope.sources.formats.mf4.frames import EVENT, OTHER_BUS, Events
from busscope.sources.formats.mf4.mixed import MAX_RECORD_ID, MAX_VALUE, Mixed
from busscope.sources.reader import Log
from busscope.words import counted

_HEADER_ADDRESS = 64
_LOCAL_TIME = 1
_EMPTY = "holds no CAN frames and no signals"
_BUS_NAMES = {"FLX": "FlexRay", "ETH": "Ethernet"}


def read(log: Log) -> Iterator[Batch]:
    out = Assembler(log)
    with log.as_file().open("rb") as stream:
        yield from out.deliver(_batches(log, File(stream, out)))


def _batches(log: Log, file: File) -> Iterator[Batch]:
    if not b"MDF     ".startswith(log.head[:8]) and not b"UnFinMF ".startswith(log.head[:8]):
        log.refuse("not an MDF file")
    if log.head[8:9] in (b"2", b"3"):
        yield from _through_asammdf(log, file, None)
        return
    file.unfinalised = log.head.startswith(b"UnFinMF ")
    try:
        header = file.block(_HEADER_ADDRESS, "HD")
        origin, flags = file.fields(header, "<Q4xB", links=1)
    except Unreadable:
        return
    file.addresses.update(header.links)
    if origin >= 1 << 62:
        file.unreadable(header.start, "the start time is not a date, so times count from 1970")
        origin = 0
    if origin and flags & _LOCAL_TIME:
        origin = log.local_time(datetime(1970, 1, 1) + timedelta(microseconds=origin // 1000)) + origin % 1000

    sources = data_groups(file, header.links[0])
    groups = [group for source in sources for group in source.groups]
    buses, signals = _besides_can(groups)
    can = [group for group in groups if _holds_can(group)]
    if can or signals:
        passed_over = [*(f"{bus} traffic" for bus in buses), *([_named(signals)] if signals and can else [])]
        if passed_over:
            log.note(f"passed over {' and '.join(passed_over)}")
    if any(map(_unusual, can)) or (signals and not can and not file.out.damaged):
        yield from _through_asammdf(log, file, origin)
        return

    found = []
    for source in sources:
        events = [entry for group in source.groups if (entry := Events.of(group, origin, file))]
        if events and _within_limits(file, source):
            found.append((source, events))
    if not found and not file.out.damaged:
        log.refuse(f"holds {' and '.join(buses)} traffic but no CAN frames" if buses else _EMPTY)
    if not found and file.out.was_cut:
        log.note("the file ends before the description of its records, so none of them can be read")

    count = max(log.options.batch_frames // max(1, len(found) // 4), 64)
    streams = [
        ordered.read(file, source, events[0], count)
        if len(source.groups) == 1
        else Mixed(file, source, events, count).read()
        for source, events in found
    ]
    for batch in _merged(streams):
        log.progress = min(1.0, file.consumed / file.size)
        yield batch
    if any(address >= file.size for address in file.addresses):
        file.cut()


def _within_limits(file: File, source: DataGroup) -> bool:
    for group in source.groups:
        if len(source.groups) > 1 and (not source.id_size or group.record_id > MAX_RECORD_ID):
            file.unreadable(group.address, f"records of several kinds need ids, up to {MAX_RECORD_ID:,}")
            return False
        if not group.variable and not 0 < source.id_size + group.size <= MAX_VALUE:
            file.unreadable(group.address, f"a record of {group.size:,} bytes is outside the limit of {MAX_VALUE:,}")
            return False
    return True


def _holds_can(group: ChannelGroup) -> bool:
    return any(EVENT.search(field.name) for field in group.fields)


def _unusual(group: ChannelGroup) -> bool:
    own = (field for field in group.fields if field.master or EVENT.search(field.name))
    return group.remote_master or any(field.unusual for field in own)


def _besides_can(groups: list[ChannelGroup]) -> tuple[list[str], list[str]]:
    """The other buses, and the names of the decoded signals."""
    buses, signals = set(), []
    for group in groups:
        names = [field.name for field in group.fields if not field.master]
        if match := next(filter(None, map(OTHER_BUS.search, names)), None):
            buses.add(_BUS_NAMES.get(match[1], match[1]))
        elif not _holds_can(group):
            signals += names
    return sorted(buses), signals


def _named(signals: list[str]) -> str:
    return f"{counted(len(signals), 'decoded signal')} ({', '.join(ascii(name[:40]) for name in signals[:3])})"


def _through_asammdf(log: Log, file: File, origin: int | None) -> Iterator[Batch]:
    with general.opened(log) as mdf:
        groups = general.Groups(log, file, mdf, general.origin_of_version_3(log, mdf) if origin is None else origin)
        if not (streams := groups.frames()):
            if not (streams := groups.signals()):
                log.refuse("; ".join([_EMPTY, *log.notes]))
            log.note("it holds decoded signals and no bus frames, so the bus cannot be judged; a frame is one record")
        yield from _merged(streams)
        groups.note_invalid()


def _merged(streams: list[Iterator[tuple[Batch, Array]]]) -> Iterator[Batch]:
    """The frames of all streams in the order of their keys, the earlier stream first where those are equal."""
    heads = [(Batch.zeros(), np.zeros(0, np.int64)) for _ in streams]
    while True:
        for index, stream in enumerate(streams):
            if not len(heads[index][0]):
                heads[index] = next((part for part in stream if len(part[0])), heads[index])
        ends = [(keys[-1], index) for index, (_, keys) in enumerate(heads) if len(keys)]
        if not ends:
            return
        horizon, leader = min(ends)
        due = []
        for _, index in ends:
            batch, keys = heads[index]
            count = (
                len(keys) if index == leader else int(keys.searchsorted(horizon, "right" if index < leader else "left"))
            )
            if count:
                due.append((batch.take(slice(count)), keys[:count]))
                heads[index] = batch.take(slice(count, None)), keys[count:]
        whole = Batch.concat([batch for batch, _ in due])
        yield whole if len(due) == 1 else whole.take(np.concatenate([keys for _, keys in due]).argsort(kind="stable"))
