"""Reads through asammdf what the bus-log reader is not sure of: other storage, conversions, and decoded signals."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import Any

import numpy as np

from busscope.batch import Array, Batch, Channel, Kind, Measured, SignalGroup
from busscope.sources.formats.mf4.blocks import ChannelGroup, Field, File
from busscope.sources.formats.mf4.frames import EVENT, OTHER_BUS, Events, nanoseconds
from busscope.sources.reader import Log
from busscope.words import SECOND, counted

Stream = Iterator[tuple[Batch, Array]]

_NUMBERS = ("ID", "IDE", "EDL", "BRS", "ESI", "Dir", "BusChannel", "DLC", "DataLength", "ErrorType")
_PER_FRAME = 100
"""A record of more signals than this is spread over several frames."""
_BUDGET = 32 << 20
"""About how many bytes of all groups are in hand at once."""
_TIME_MASTER = 1


@contextmanager
def opened(log: Log) -> Iterator[Any]:
    import can  # noqa: F401 (the two import each other, and in the other order python-can loses its MF4 support)

    # isort: split
    import asammdf

    logging.getLogger("asammdf").disabled = True  # it prints what it also raises
    try:
        mdf = asammdf.MDF(log.as_file(), process_bus_logging=False, use_display_names=False)
    except Exception as error:  # asammdf lets every kind of error through
        log.refuse(f"cannot be read as MDF version {log.head[8:12].decode('latin-1').strip()}: {_why(error)}")
    with mdf:
        yield mdf


def _why(error: Exception) -> str:
    return str(error).strip().rpartition("\n")[2][:200] or type(error).__name__


def origin_of_version_3(log: Log, mdf: Any) -> int:
    """Its start is in local standard time. From version 3.2 on, the header also gives that zone's offset."""
    header = mdf.header
    if 0 < (stamp := getattr(header, "abs_time", 0)) < 1 << 62:
        in_utc = log.head[16:20] == b"amdf"  # as asammdf writes it
        return int(stamp - (0 if in_utc else header.tz_offset * 3600 * SECOND))
    with suppress(ValueError):
        start = datetime.strptime((header.date + header.time).decode("ascii"), "%d:%m:%Y%H:%M:%S")
        if 1970 <= start.year <= 2100:
            return log.local_time(start)
    return 0


class Groups:
    """The channel groups of an open file, each as a stream of batches with the keys to merge them by."""

    def __init__(self, log: Log, file: File, mdf: Any, origin: int) -> None:
        self._log, self._file, self._mdf, self._origin = log, file, mdf, origin
        self._total, self._done = sum(group.channel_group.cycles_nr for group in mdf.groups), 0
        self._count = max(256, _BUDGET // (1 + 16 * sum(len(group.channels) + 8 for group in mdf.groups)))
        self._invalid = 0

    def frames(self) -> list[Stream]:
        names = ([channel.name for channel in group.channels] for group in self._mdf.groups)
        return [self._frames(index, own) for index, own in enumerate(names) if any(map(EVENT.search, own))]

    def note_invalid(self) -> None:
        if self._invalid:
            self._log.note(f"{counted(self._invalid, 'record')} marked as invalid in the file were left out")

    def _chunks(self, index: int, members: list[int]) -> Iterator[list[Any]]:
        wanted = [(None, index, member) for member in members]
        for start in range(0, self._mdf.groups[index].channel_group.cycles_nr, self._count):
            try:
                signals = self._mdf.select(wanted, start, raw=True, copy_master=False, record_count=self._count)
            except Exception as error:
                self._file.out.damage(f"group {index + 1}, from record {start + 1:,}", _why(error))
                return
            self._done += len(signals[0])
            self._log.progress = min(1.0, self._done / self._total)
            yield signals

    def _frames(self, index: int, names: list[str]) -> Stream:
        """Each field is converted and put in a plain record, which the bus-log reader then interprets."""
        ordered = sorted(range(len(names)), key=lambda member: bool(EVENT.search(names[member])))
        members = {names[n].rpartition(".")[2]: n for n in ordered}
        members = {name: n for name, n in members.items() if name in (*_NUMBERS, "DataBytes")}
        event = next(n for n, name in enumerate(names) if EVENT.search(name))
        plain = np.dtype([("time", "<f8"), *((name, "<f8") for name in _NUMBERS), ("DataBytes", "u1", 64)])
        places = {name: plain.fields[name][1] for name in members}  # type: ignore[index]
        fields = [Field.plain(f"{names[event]}.{name}", places[name], name == "DataBytes") for name in members]
        title = getattr(self._mdf.groups[index].channel_group, "acq_name", "")
        group = ChannelGroup(0, title, 0, plain.itemsize, False, [Field("time", 2, 4, 0, 0, 64, 0), *fields])
        events = Events.of(group, self._origin, self._file) if members else None
        for *signals, whole in self._chunks(index, [*members.values(), event]) if events else ():
            assert events
            records, wanted = np.zeros(len(whole), plain), ~_invalid(whole)
            records["time"] = whole.timestamps
            for name, signal in zip(members, signals, strict=True):
                invalid = _invalid(signal)
                if name == "DataBytes":
                    data = np.ascontiguousarray(signal.samples)
                    data = data.view(np.uint8).reshape(len(data), -1)[:, :64]
                    records[name][:, : data.shape[1]] = data
                    fields[list(members).index(name)].bits = 8 * data.shape[1]
                else:
                    records[name] = np.where(invalid, 0, _physical(signal)[0])
                if name in ("ID", "DataBytes") and events.kind == Kind.DATA:
                    wanted &= ~invalid
            self._invalid += int((~wanted).sum())
            batch, valid = events.frames(records[wanted].view(np.uint8).reshape(-1, plain.itemsize))
            if bad := int((~valid).sum()):
                self._file.out.damage(f"group {index + 1}", "a record holds no valid frame", bad)
            yield batch, events.order(batch.time)

    def signals(self) -> list[Stream]:
        parts: list[tuple[int, list[int]]] = []
        described, passed_over = [], []
        for index, group in enumerate(self._mdf.groups):
            if any(OTHER_BUS.search(channel.name) for channel in group.channels):
                continue
            timed, members = self._timed(index), {}
            for member, channel in enumerate(group.channels):
                if member != self._mdf.masters_db.get(index) and group.channel_group.cycles_nr:
                    if timed and (measured := self._describe(index, member)):
                        members[member] = measured
                    else:
                        passed_over.append(channel.name)
            name = getattr(group.channel_group, "acq_name", "") or f"Group {index + 1}"
            for start in range(0, len(members), _PER_FRAME):
                parts.append((index, list(members)[start : start + _PER_FRAME]))
                described.append(SignalGroup(name, tuple(members[member] for member in parts[-1][1])))
        if passed_over:
            examples = ", ".join(ascii(name[:40]) for name in passed_over[:3])
            what = counted(len(passed_over), "signal")
            self._log.note(f"passed over {what} of arrays, structures or bytes, or not over time, such as {examples}")
        code = self._file.out.channel(Channel("signals", protocol="mdf", groups=tuple(described)))
        return [self._records(code, n, *part, described[n]) for n, part in enumerate(parts)]

    def _timed(self, index: int) -> bool:
        index = getattr(self._mdf.groups[index].channel_group, "cg_master_index", None) or index
        master = self._mdf.masters_db.get(index)
        channels = self._mdf.groups[index].channels
        return master is not None and getattr(channels[master], "sync_type", _TIME_MASTER) in (0, _TIME_MASTER)

    def _describe(self, index: int, member: int) -> Measured | None:
        try:
            (signal,) = self._mdf.select([(None, index, member)], raw=True, record_count=1)
        except Exception:
            return None
        if signal.samples.ndim > 1 or signal.samples.dtype.kind not in "biufSU":
            return None
        references = getattr(signal.conversion, "referenced_blocks", None) or {}
        named = signal.samples.dtype.kind in "SU" or bool(references) or _physical(signal)[1] is not None
        unit = signal.unit or getattr(signal.conversion, "unit", None) or None
        return Measured(signal.name, unit, [] if named else None)

    def _records(self, channel: int, number: int, index: int, members: list[int], group: SignalGroup) -> Stream:
        latest = np.iinfo(np.int64).min
        known: list[dict[str, int]] = [{} for _ in members]
        for signals in self._chunks(index, members):
            time, valid = nanoseconds(np.asarray(signals[0].timestamps, np.float64))
            cells = np.zeros((len(time), len(members)), SignalGroup.CELL)
            for n, (signal, labels) in enumerate(zip(signals, (each.labels for each in group.signals), strict=True)):
                cells["value"][:, n], texts = _physical(signal)
                if texts is not None and labels is not None:
                    distinct, rows = np.unique(texts, return_inverse=True)
                    codes = [self._code(_text(text, signal), labels, known[n]) for text in distinct.tolist()]
                    cells["label"][:, n] = np.array(codes)[rows]
                cells["label"][_invalid(signal), n] = SignalGroup.INVALID
            if not valid.all():
                self._file.out.damage(f"group {index + 1}", "a record has no valid time", int((~valid).sum()))
            data, time = cells[valid].view(np.uint8), time[valid] + self._origin
            same = {
                "channel": channel,
                "kind": Kind.SERIAL,
                "id": number,
                "flags": 0,
                "dlc": 0,
                "length": data.shape[1],
            }
            columns = {name: np.full(len(time), value) for name, value in same.items()}
            keys = np.maximum.accumulate(np.maximum(time, latest))
            latest = keys.max(initial=latest)
            yield self._file.out.batch(data, time=time, **columns), keys

    def _code(self, text: str, labels: list[str], known: dict[str, int]) -> int:
        if text and text not in known:
            if len(labels) >= SignalGroup.INVALID - 1:
                self._log.note(f"a signal has more than {len(labels):,} different texts; the later ones are left out")
                return 0
            labels.append(text)
            known[text] = len(labels)
        return known.get(text, 0)


def _invalid(signal: Any) -> Array:
    bits = signal.invalidation_bits
    return np.zeros(len(signal), bool) if bits is None else np.asarray(bits, bool)


def _physical(signal: Any) -> tuple[Array, Array | None]:
    """The values, and the texts if there are any. A value that has a name stays raw."""
    raw = signal.samples
    if raw.dtype.kind in "SU":
        return np.full(len(raw), np.nan), raw
    converted = np.asarray(signal.conversion.convert(raw, as_object=True) if signal.conversion else raw)
    if converted.dtype.kind in "biuf":
        return converted, None
    if converted.dtype.kind in "SU":
        return raw, converted
    items = converted.tolist()  # names for some values, and a scale for the rest
    named = np.array([isinstance(item, bytes | str) for item in items], bool)
    texts = np.array([item.encode() if isinstance(item, str) else item for item in np.where(named, converted, b"")])
    return np.where(named, raw, converted).astype(np.float64), texts


def _text(text: bytes | str, signal: Any) -> str:
    if isinstance(text, bytes):
        encoding = (signal.encoding if signal.samples.dtype.kind == "S" else None) or "utf-8"
        text += bytes(len(text) % 2 if "16" in encoding else 0)  # NumPy drops the last zeros
        try:
            text = text.decode(encoding)
        except UnicodeDecodeError:
            text = text.decode("latin-1")  # type: ignore[union-attr]
    return text.partition("\0")[0].strip()[:256]
