"""Chooses the reader for a log by its content."""

from __future__ import annotations

from busscope.errors import BusscopeError, ConfigError
from busscope.registry import READERS, built_in, installed
from busscope.sources.reader import Log, Reader

_UNPACK = "; unpack it first (gzip, zstd and zip are read as they are)"
_LAYERS = "it has more than three layers of compression, which is the limit; unpack it first"
_USUAL = {"log": "candump", "asc": "asc", "blf": "blf", "mf4": "mf4"}
_NOT_LOGS = {
    (0, b"\xfd7zXZ\0"): f"it is an xz archive{_UNPACK}",
    (4, b"1AY&SY"): f"it is a bzip2 archive{_UNPACK}",
    (0, b"7z\xbc\xaf\x27\x1c"): f"it is a 7-Zip archive{_UNPACK}",
    (0, b"Rar!\x1a\x07"): f"it is a RAR archive{_UNPACK}",
    (257, b"ustar"): f"it is a tar archive{_UNPACK}",
    (0, b"PK\x03\x04"): "it is a zip archive or a workbook inside another archive; unpack the outer one first",
    (0, b"\x1f\x8b\x08"): _LAYERS,
    (0, b"\x28\xb5\x2f\xfd"): _LAYERS,
    (0, b"\xd0\xcf\x11\xe0"): "it is an Office file of the old kind, such as .xls; save it as CSV or as .xlsx",
    (0, b"PAR1\x15"): "it is a Parquet table, not a log",
    (0, b"btsnoop\0"): "it is a Bluetooth capture, not a log of a bus or serial line",
    (0, b"%PDF-"): "it is a PDF document, not a log",
    (0, b"\x89PNG\r\n"): "it is a picture, not a log",
    (0, b'VERSION "'): "it is a DBC database, not a log; give it with --dbc",
    (0, b"[FileInfo]"): "it is an EDS file, not a log; give it with --eds NODE=FILE",
}


def choose(log: Log) -> tuple[type[Reader], float]:
    """The reader that `--format` names or that fits best, and how well it fits."""
    if obvious := _obvious(log):
        return obvious, obvious.recognise(log)
    found = installed(READERS)
    readers: dict[str, type[Reader]] = found.classes
    failures = dict(found.failures)
    if name := (log.options.format or "").lower():
        if name in failures:
            raise ConfigError(f"the reader of the format {name!r} failed to load: {failures[name]}")
        if name not in readers:
            raise ConfigError(f"unknown format {name!r}; the formats are {', '.join(readers)}")
        return readers[name], _score(name, readers[name], log, failures)
    for (offset, signature), why in _NOT_LOGS.items():
        if log.head.startswith(signature, offset):
            log.refuse(why)
    scores: dict[str, float] = {}
    for name, reader in sorted(readers.items(), key=lambda item: item[1].last_resort):
        if not reader.last_resort or max(scores.values(), default=0) < 0.5:
            scores[name] = _score(name, reader, log, failures)
            if scores[name] >= 1:
                break
    broken = [f"the reader {name} is broken and was not tried ({why})" for name, why in failures.items()]
    best = max(scores, key=scores.__getitem__, default="")
    if not scores.get(best):
        advice = (
            f"not a log in any known format. Name one with --format ({', '.join(readers)}), describe a text log "
            "with --columns time,_,id,dlc,data, or name the protocol of a serial log or capture with --protocol"
        )
        log.refuse("; ".join([advice, *broken]))
    if scores[best] < 1:
        for text in broken:
            log.note(text)
    return readers[best], scores[best]


def _obvious(log: Log) -> type[Reader] | None:
    """The reader that the file's ending suggests, if the content bears that out. The others need not even be loaded."""
    options, name = log.options, _USUAL.get(log.name.rpartition(".")[2].lower())
    if name is None or options.format or options.columns or options.protocols:
        return None
    reader: type[Reader] | None = built_in(READERS, name)
    return reader if reader and reader._is_unmistakable(log) else None


def _score(name: str, reader: type[Reader], log: Log, failures: dict[str, str]) -> float:
    try:
        return float(reader.recognise(log))
    except BusscopeError:
        raise
    except Exception as error:
        failures[name] = f"{type(error).__name__}: {error}"
        return 0
