"""A Parquet writer for the long, flat tables: `frames`, `signals` and the wide ones.

pyarrow's writer visits every value, constant and null ones too, and took three quarters of a conversion's CPU time.
This one takes about a third as long (docs/performance.md). Field numbers are those of parquet.thrift.
"""

from __future__ import annotations

import base64
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa

from busscope import __version__
from busscope.batch import Array
from busscope.output.arrays import whole
from busscope.output.parquet import thrift
from busscope.output.parquet.pages import PLAIN, RLE, encode
from busscope.output.parquet.thrift import Value, binary, i32, i64, sequence, struct
from busscope.output.schemas import NAME, TIME

_MAGIC = b"PAR1"
_SNAPPY, _ZSTD, _OPTIONAL = 1, 6, 1
_NOISE = 1 << 18
"""From this many bytes on, a column that zstd cannot shrink to a quarter gets snappy for a while."""
_NOISY_GROUPS = 15
_DATA_PAGE, _DICTIONARY_PAGE = 0, 2
_EMPTY = struct({})
_TYPES: dict[pa.DataType, tuple[int, int | None, Value | None]] = {  # physical, converted and logical type
    pa.bool_(): (0, None, None),
    pa.int16(): (1, 16, struct({10: struct({1: Value(3, b"\x10"), 2: thrift.TRUE})})),
    pa.int32(): (1, None, None),
    pa.int64(): (2, None, None),
    TIME: (2, None, struct({8: struct({1: thrift.TRUE, 2: struct({3: _EMPTY})})})),
    pa.float64(): (5, None, None),
    pa.binary(): (6, None, None),
    NAME: (6, 0, struct({1: _EMPTY})),
}


class FlatWriter:
    """Has the methods of `pyarrow.parquet.ParquetWriter` that the sink uses. Each table becomes one row group."""

    @staticmethod
    def takes(schema: pa.Schema) -> bool:
        return all(kind in _TYPES for kind in schema.types)

    def __init__(self, path: Path, schema: pa.Schema) -> None:
        self._schema = schema
        self._codecs = {_ZSTD: pa.Codec("zstd", 1), _SNAPPY: pa.Codec("snappy")}
        self._noisy_until: dict[str, int] = {}
        self._metadata = {**(schema.metadata or {}), b"ARROW:schema": base64.b64encode(schema.serialize())}
        self._groups: list[Value] = []
        self._rows = 0
        self._file = path.open("wb")
        self._file.write(_MAGIC)

    def add_key_value_metadata(self, metadata: Mapping[bytes, str]) -> None:
        self._metadata.update({key: value.encode(errors="replace") for key, value in metadata.items()})

    def write_table(self, table: pa.Table) -> None:
        chunks, sizes = zip(*map(self._write_column, table.column_names, table.columns), strict=True)
        self._groups.append(struct({1: sequence(chunks), 2: i64(sum(sizes)), 3: i64(table.num_rows)}))
        self._rows += table.num_rows

    def _write_column(self, name: str, column: pa.ChunkedArray) -> tuple[Value, int]:
        array = whole(column)
        pages, start, size = encode(array), self._file.tell(), 0
        # On noisy readings zstd takes three times as long as snappy, and half of all the writing.
        codec = _SNAPPY if len(self._groups) < self._noisy_until.get(name, 0) else _ZSTD
        if pages.dictionary is not None:
            header = {7: struct({1: i32(pages.entries), 2: i32(PLAIN)})}
            size += self._write_page(_DICTIONARY_PAGE, header, [pages.dictionary], codec)
        data_start = self._file.tell()
        header = {5: struct({1: i32(len(array)), 2: i32(pages.encoding), 3: i32(RLE), 4: i32(RLE)})}
        size += self._write_page(_DATA_PAGE, header, pages.data, codec)
        if codec == _ZSTD and pa.types.is_floating(array.type) and _NOISE <= size < 4 * (self._file.tell() - start):
            self._noisy_until[name] = len(self._groups) + 1 + _NOISY_GROUPS
        statistics: dict[int, Value | None] = {3: i64(array.null_count)}
        if pages.bounds:
            low, high = (binary(bound.to_bytes(8, "little", signed=True)) for bound in pages.bounds)
            statistics |= {5: high, 6: low}
        description = {
            1: i32(_TYPES[array.type][0]),
            2: sequence([i32(encoding) for encoding in sorted({PLAIN, RLE, pages.encoding})]),
            3: sequence([binary(name.encode())]),
            4: i32(codec),
            5: i64(len(array)),
            6: i64(size),
            7: i64(self._file.tell() - start),
            9: i64(data_start),
            11: None if pages.dictionary is None else i64(start),
            12: struct(statistics),
        }
        return struct({2: i64(0), 3: struct(description)}), size

    def _write_page(self, kind: int, header: Mapping[int, Value], pieces: list[bytes | Array], codec: int) -> int:
        """Returns the page's size before compression."""
        page = np.concatenate([np.frombuffer(piece, np.uint8) for piece in pieces])
        packed = self._codecs[codec].compress(page)
        head = struct({1: i32(kind), 2: i32(len(page)), 3: i32(len(packed)), **header}).data
        self._file.write(head)
        self._file.write(packed)
        return len(head) + len(page)

    def close(self) -> None:
        if self._file.closed:
            return
        elements = [struct({4: binary(b"schema"), 5: i32(len(self._schema))})]
        for field in self._schema:
            physical, converted, logical = _TYPES[field.type]
            legacy = None if converted is None else i32(converted)
            name = binary(field.name.encode())
            elements.append(struct({1: i32(physical), 3: i32(_OPTIONAL), 4: name, 6: legacy, 10: logical}))
        footer = {
            1: i32(2),
            2: sequence(elements),
            3: i64(self._rows),
            4: sequence(self._groups),
            5: sequence([struct({1: binary(key), 2: binary(value)}) for key, value in self._metadata.items()]),
            6: binary(f"busscope version {__version__}".encode()),
            7: sequence([struct({1: _EMPTY})] * len(self._schema)),  # statistics follow each type's own order
        }
        data = struct(footer).data
        with self._file:
            self._file.write(data + len(data).to_bytes(4, "little") + _MAGIC)
