"""Our own writer for flat tables, read back by three independent readers."""

import random

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from busscope.output.parquet.flat import FlatWriter
from busscope.output.schemas import NAME, TIME


def random_columns(chance, rows):
    def column(kind, *makers):
        make, nulls = chance.choice(makers), chance.choice((0, 0, 0.3, 1))
        return pa.array([None if chance.random() < nulls else make(n) for n in range(rows)], kind)

    def spread(bits):
        return lambda n: chance.randrange(-(2**bits), 2**bits)

    return {
        "flag": column(pa.bool_(), lambda n: chance.random() < 0.5),
        "short": column(pa.int16(), lambda n: 8, spread(3), spread(15)),
        "int": column(pa.int32(), lambda n: -1, lambda n: 1000 + n % 256, spread(31)),
        "long": column(pa.int64(), lambda n: n, lambda n: n // 5, lambda n: -n, spread(12), spread(30), spread(63)),
        "time": column(TIME, lambda n: 1_700_000_000 * 10**9 + n * 250_000 + chance.randrange(10**6), spread(61)),
        "value é": column(pa.float64(), lambda n: chance.uniform(-1, 1), lambda n: float("inf")),
        "data": column(pa.binary(), lambda n: b"", lambda n: chance.randbytes(8), lambda n: chance.randbytes(n % 300)),
        "name": column(NAME, lambda n: "°C", lambda n: "ab"[: n % 3], lambda n: f"signal {n}"),
    }


def plain(table):
    types = {"time": pa.int64(), "name": pa.string(), "data": pa.binary()}
    return {name: table[name].cast(types.get(name, table[name].type)).to_pylist() for name in table.column_names}


@pytest.mark.parametrize("seed", range(20))
def test_pyarrow_duckdb_and_polars_read_what_was_written(seed, tmp_path):
    chance, path = random.Random(seed), tmp_path / "t.parquet"
    sizes = [chance.choice((1, 2, 8, 9, 257, 1025, 1026, 3000)) for _ in range(chance.choice((1, 3, 16)))]
    skips = [chance.choice((0, 3)) for _ in sizes]
    pieces = [
        pa.table(random_columns(chance, rows + skip)).slice(skip) for rows, skip in zip(sizes, skips, strict=True)
    ]
    schema = pieces[0].schema.with_metadata({"key": "value"})
    writer = FlatWriter(path, schema)
    for piece in pieces:
        writer.write_table(piece)
    writer.close()

    expected = plain(pa.concat_tables(pieces))
    assert pq.read_schema(path).equals(schema, check_metadata=True)
    assert plain(pq.read_table(path)) == expected
    assert plain(pl.read_parquet(path).to_arrow()) == expected
    by_duckdb = plain(duckdb.sql(f"select * exclude time from '{path}'").arrow().read_all())
    assert by_duckdb == {name: values for name, values in expected.items() if name != "time"}  # it keeps microseconds
    for group, piece in enumerate(pieces):
        values, statistics = (
            piece["long"].drop_null().to_pylist(),
            pq.read_metadata(path).row_group(group).column(3).statistics,
        )
        assert (statistics.min, statistics.max) == (min(values, default=None), max(values, default=None))


def test_noisy_readings_get_the_quicker_codec_and_are_read_back(tmp_path):
    noise = random.Random(0)
    piece = pa.table({"noisy": [noise.random() for _ in range(40_000)], "calm": [1.5] * 40_000})
    writer = FlatWriter(path := tmp_path / "t.parquet", piece.schema)
    writer.write_table(piece)
    writer.write_table(piece)
    writer.close()
    groups = map(pq.read_metadata(path).row_group, range(2))
    assert [group.column(n).compression for group in groups for n in range(2)] == ["ZSTD", "ZSTD", "SNAPPY", "ZSTD"]
    for table in (
        pq.read_table(path),
        pl.read_parquet(path).to_arrow(),
        duckdb.read_parquet(str(path)).arrow().read_all(),
    ):
        assert table["noisy"].to_pylist() == 2 * piece["noisy"].to_pylist()


def test_a_table_with_no_rows(tmp_path):
    schema = pa.table(random_columns(random.Random(0), 0)).schema
    FlatWriter(tmp_path / "t.parquet", schema).close()
    assert pq.read_table(tmp_path / "t.parquet").schema == schema
    assert pl.read_parquet(tmp_path / "t.parquet").shape == duckdb.read_parquet(str(tmp_path / "t.parquet")).shape
