"""Tells the files that busscope wrote, in this release or an earlier one, from everyone else's. Content decides."""

from __future__ import annotations

import csv
import json
import re
from collections.abc import Collection, Mapping
from pathlib import Path

SUMMARY = "summary.json"
"""Moved in last: an output folder without it is incomplete."""
MESSAGES = "messages"
FORMATS = ("parquet", "csv")
RECORDING_MARK = "busscope recording"
PLAIN_MARK = " \t "
"""Ends the first line of a candump log that other tools are to read: python-can takes no comment."""
MDF_PROGRAM = b"busscope"
EXTRACT_KEY = b"busscope.extract"

_HEAD = 1 << 16
_COLUMNS = {
    "frames": "frame time channel kind id extended fd brs esi direction dlc data protocol node message",
    "signals": "frame time channel protocol node message signal value unit label",
    "transactions": "transaction channel protocol node peer operation target start end latency_ms status frames data",
    "events": "event time end channel protocol node kind severity count frame cause summary details",
    "states": "channel protocol node variable state start end inferred",
    "nodes": "channel protocol node name first_seen last_seen frames details",
    "fleet": "log verdict errors warnings frames summary",
}
"""What the CSV files of every release have."""
_WIDE_HEADER = b'"frame","time","channel","protocol","node",'
_RECORDING = re.compile(
    rb"# busscope (serial )?recording\r?\n|(date |LOGG).{1,300}%b|\([^\n]+%b\r?\n"
    % (RECORDING_MARK.encode(), PLAIN_MARK.encode()),
    re.DOTALL,
)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD)


def is_page(path: Path) -> bool:
    return _head(path).startswith(b"<!doctype html>\n<html") and b">Made by busscope " in path.read_bytes()


def is_recording(path: Path) -> bool:
    head = _head(path)
    return bool(_RECORDING.match(head)) or (head.startswith(b"MDF ") and head[16:24] == MDF_PROGRAM)


def is_extract(path: Path) -> bool:
    """A CSV file has no place for a mark, so its form must do: quoted names, and quoted times to the nanosecond."""
    if _head(path).startswith(b"PAR1"):
        return EXTRACT_KEY in _footer(path)
    return bool(re.match(rb'"time"(,"[^\n]*")\n("[-0-9]{10}T[0-9:]{8}\.[0-9]{9}Z",|\Z)', _head(path)))


def is_stub(path: Path) -> bool:
    """The title alone, as a recording leaves it that never began."""
    return bool(re.fullmatch(rb"# busscope (serial )?recording\s*", _head(path)))


def is_summary(path: Path) -> bool:
    return bool(re.match(rb'\{\s*"busscope": "[^"]+",\s*"schema_version": \d', _head(path)))


def is_batch_marker(path: Path) -> bool:
    try:
        marker = json.loads(_head(path))
    except (ValueError, RecursionError):
        return False
    return isinstance(marker, dict) and list(marker) == ["schema_version"] and type(marker["schema_version"]) is int


def is_table(path: Path, name: str) -> bool:
    """Whether `path` is the table `name` as busscope writes it. A spreadsheet that saves a CSV drops the quotes."""
    if path.suffix == ".parquet":
        return b"busscope.schema_version" in _footer(path)
    from busscope.output.schemas import SCHEMAS

    header = set(_head(path).partition(b"\n")[0].decode(errors="replace").split(","))
    least = {f'"{column}"' for column in _COLUMNS[name].split()}
    return least <= header and (name not in SCHEMAS or header <= {f'"{c}"' for c in (*SCHEMAS[name].names, "log")})


def is_batch_file(path: Path) -> bool:
    """One log's summary or table in a dataset, or the fleet table."""
    return is_summary(path) if path.suffix == ".json" else any(is_table(path, name) for name in _COLUMNS)


def _footer(path: Path) -> Mapping[bytes, bytes]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with path.open("rb") as file:
        try:
            return pq.read_metadata(file).metadata or {}
        except (pa.ArrowException, OSError):
            return {}


def is_result(path: Path) -> bool:
    """Whether a file of an output folder, `messages/` included, is what busscope writes under its name."""
    if path.name == SUMMARY:
        return is_summary(path)
    if path.stem in _COLUMNS and is_table(path, path.stem):
        return True
    if path.suffix == ".csv":
        return _head(path).startswith(_WIDE_HEADER)
    message = _footer(path).get(b"busscope.message")
    return message is not None and _named_after(path, message.decode(errors="replace"))


def _named_after(path: Path, message: str) -> bool:
    from busscope.output.wide import file_stem

    return bool(re.fullmatch(rf"{re.escape(file_stem(message))}(_\d{{1,3}})?", path.stem))


def _plain(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()


def results_in(folder: Path) -> list[Path]:
    """The files of the run that last wrote an output folder. An export or a copy that was put beside them is not."""
    from busscope.output.schemas import TABLES

    if not (_plain(folder / SUMMARY) and is_summary(folder / SUMMARY)):
        return []
    tables = {
        form: [path for name in TABLES if _plain(path := folder / f"{name}.{form}") and is_table(path, name)]
        for form in FORMATS
    }
    form = max(FORMATS, key=lambda form: len(tables[form]))
    inner = [] if (folder / MESSAGES).is_symlink() else sorted((folder / MESSAGES).glob(f"*.{form}"))
    wide = [path for path in inner if _plain(path) and is_result(path)]
    if folder / "signals.csv" in tables[form]:
        wide = _of_messages_in(folder / "signals.csv", wide)
    return [*tables[form], *wide, folder / SUMMARY]


def _of_messages_in(signals: Path, files: Collection[Path]) -> list[Path]:
    """A CSV file has no place for its message's name, so the signals table has to vouch for it."""
    unproven, seen = set(files), set()
    with signals.open(encoding="utf-8", errors="replace", newline="") as file:
        rows = csv.reader(file)
        at = next(rows).index("message")
        try:
            while unproven and (row := next(rows, None)):
                if row[at] not in seen:
                    seen.add(row[at])
                    unproven = {path for path in unproven if not _named_after(path, row[at])}
        except (csv.Error, IndexError):
            pass
    return [path for path in files if path not in unproven]
