"""The schemas of the six tables. They are a public contract: add columns, never change or remove one."""

from __future__ import annotations

import pyarrow as pa

SCHEMA_VERSION = 2
VERSION_KEY = b"busscope.schema_version"
SPANS_KEY = b"busscope.signal_bytes"
"""In the footer of signals.parquet: JSON rows of protocol, message, signal, first byte and byte count."""

TIME = pa.timestamp("ns", "UTC")
NAME = pa.dictionary(pa.int32(), pa.string())
_WHERE = {"channel": NAME, "protocol": NAME, "node": pa.int32()}

_COLUMNS = {
    "frames": {
        "frame": pa.int64(),
        "time": TIME,
        "channel": NAME,
        "kind": NAME,
        "id": pa.int32(),
        "extended": pa.bool_(),
        "fd": pa.bool_(),
        "brs": pa.bool_(),
        "esi": pa.bool_(),
        "direction": NAME,
        "dlc": pa.int16(),
        "data": pa.binary(),
        "protocol": NAME,
        "node": pa.int32(),
        "message": NAME,
    },
    "signals": {
        "frame": pa.int64(),
        "time": TIME,
        **_WHERE,
        "message": NAME,
        "signal": NAME,
        "value": pa.float64(),
        "unit": NAME,
        "label": NAME,
    },
    "transactions": {
        "transaction": pa.int64(),
        **_WHERE,
        "peer": pa.int32(),
        "operation": NAME,
        "target": pa.string(),
        "start": TIME,
        "end": TIME,
        "latency_ms": pa.float64(),
        "status": NAME,
        "frames": pa.list_(pa.int64()),
        "data": pa.binary(),
        "summary": pa.string(),
    },
    "events": {
        "event": pa.int64(),
        "time": TIME,
        "end": TIME,
        **_WHERE,
        "kind": NAME,
        "severity": NAME,
        "count": pa.int64(),
        "frame": pa.int64(),
        "cause": pa.int64(),
        "summary": pa.string(),
        "details": pa.string(),
        "code": NAME,
        "incident": pa.int64(),
    },
    "states": {**_WHERE, "variable": NAME, "state": NAME, "start": TIME, "end": TIME, "inferred": pa.bool_()},
    "nodes": {
        **_WHERE,
        "name": pa.string(),
        "first_seen": TIME,
        "last_seen": TIME,
        "frames": pa.int64(),
        "details": pa.string(),
    },
}

SCHEMAS: dict[str, pa.Schema] = {
    name: pa.schema(list(columns.items()), metadata={VERSION_KEY: str(SCHEMA_VERSION)})
    for name, columns in _COLUMNS.items()
}
TABLES = tuple(SCHEMAS)
