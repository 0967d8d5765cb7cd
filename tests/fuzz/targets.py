"""Each target makes one damaged input from a seed, and raises if busscope mishandles it."""

import io
import random
import zipfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import pytest

from busscope import BusscopeError, ConfigError, analyze
from busscope.dissect.testing import run
from busscope.engine.plugins import Plugins
from busscope.filtering import parse_filter
from busscope.options import Options
from busscope.output.schemas import TABLES
from busscope.sources.reader import ReadOptions
from busscope.sources.recording import Recording
from sample_logs.stories import canopen, ccon, ioc002, isotp, j1939, mixed, nmea2000, plus1
from tests.busscope.sources import binary_writers, layouts, text_logs
from tests.busscope.sources.recordings import TABULAR, traffic
from tests.busscope.sources.test_compiled_scan import PLAIN_LINES, compare_patterns
from tests.busscope.sources.tool_logs import TOOLS

SAMPLES = Path(__file__).parents[2] / "sample_logs"
_WORDS = (
    b"\0",
    b"\xff\xff\xff\xff",
    b"\xff\xff\xff\x7f",
    b"\0\0\0\0",
    b"9" * 25,
    b"-",
    b"#",
    b"\n",
    b" ",
    b"LOBJ",
    b"1e999",
)


def mutated(chance, content):
    data = bytearray(content)
    for _ in range(chance.choice((1, 1, 2, 4, 16))):
        at, size = chance.randrange(len(data) + 1), chance.choice((1, 1, 2, 4, 30))
        source = chance.randrange(len(data) + 1)
        new = chance.choice((chance.randbytes(size), b"", chance.choice(_WORDS), data[source : source + size]))
        data[at : at + chance.choice((0, size, len(new), len(new)))] = new
    return bytes(data[: chance.randrange(len(data) + 1)] if chance.random() < 0.1 else data)


def _read(chance, folder, content, spoil=True, **options):
    (folder / "log").write_bytes(mutated(chance, content) if spoil else content)
    try:
        with Recording([folder / "log"], ReadOptions(**options)) as recording:
            for batch in recording:
                assert (batch.length <= batch.data.shape[1]).all()
                assert (batch.id < 1 << 29).all() and (batch.channel < max(len(batch.channels), 1)).all()
                for notice in batch.notices:
                    _not_a_crash(notice.summary)
            _not_a_crash(str(recording.describe()[0]["notes"]))
    except BusscopeError as error:
        _not_a_crash(str(error))


def _not_a_crash(message):
    """The user gets a message for a reader's exception too, so look for its name."""
    for name in ("Index", "Key", "Type", "Value", "Attribute", "Overflow", "ZeroDivision", "Memory", "Assertion"):
        assert f"{name}Error" not in message, message


def text(seed, folder):
    chance = random.Random(seed)
    rows = text_logs.random_rows(chance, 30, ["1", "2"])
    head, line = chance.choice(
        [("", text_logs.log_line), ("", text_logs.screen_line), (text_logs.ASC_HEADER, text_logs.asc_line)] * 2
    )
    content = head + "".join(line(row).rstrip("\n") + "\n" for row in rows)
    if chance.random() < 0.4:
        content = chance.choice(list(TABULAR.values()))(traffic(30, seed))
    _read(chance, folder, content.encode())


def gateways(seed, folder):
    """The text forms of NMEA 2000."""
    chance = random.Random(seed)
    form = chance.choice(
        (
            "2023-11-15T12:00:{n:02}.250Z,2,{pgn},127,255,{size},{commas}\n",
            "A1200{n:02}.250 7FFF2 {pgn:05X} {digits}\n",
            "12:00:{n:02}.250 R 09F8017F {spaces:.23}\n",
        )
    )
    lines = []
    for n in range(20):
        data, pgn = chance.randbytes(chance.choice((3, 8, 8, 43, 300))), chance.choice((59904, 129025, 129029, 130820))
        lines.append(
            form.format(n=n, pgn=pgn, size=len(data), digits=data.hex(), commas=data.hex(","), spaces=data.hex(" "))
        )
    _read(chance, folder, "".join(lines).encode())


def tools(seed, folder):
    chance = random.Random(seed)
    rp1210 = "".join(f"1.{n:03} 00 00 01 {n:02X} 04 F0 00 03 00 FF 01 02 03 04 05 06 07 08\n" for n in range(20))
    content = chance.choice([rp1210, *(write(traffic(30, seed)) for write in TOOLS.values())])
    _read(chance, folder, content.encode())


def inferred(seed, folder):
    _read(random.Random(seed), folder, layouts.written(seed)[0].encode())


def workbook(seed, folder):
    """The sheet is damaged before it is packed, or the zip's checksum would be all that is tried."""
    import openpyxl

    chance, book, plain, damaged = random.Random(seed), openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for line in TABULAR["csv/savvycan"](traffic(10, seed)).splitlines():
        book.active.append([int(cell) if cell.isdigit() else cell for cell in line.split(",")])
    book.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(damaged, "w") as target:
        for name in source.namelist():
            target.writestr(name, mutated(chance, source.read(name)) if "sheet1" in name else source.read(name))
    _read(chance, folder, damaged.getvalue(), spoil=chance.random() < 0.2)


def _frames(seed):
    return [binary_writers.Frame(f.ms * 10**6, f.id, f.data, f.extended) for f in traffic(20, seed)]


def blf(seed, folder):
    _read(random.Random(seed), folder, binary_writers.blf(_frames(seed), compress=seed % 8 < 2))


def pcap(seed, folder):
    chance = random.Random(seed)
    write = chance.choice((binary_writers.pcap, binary_writers.pcapng))
    _read(chance, folder, write(_frames(seed), chance.choice((227, 113))))


def mf4(seed, folder):
    chance = random.Random(seed)
    _read(chance, folder, chance.choice((binary_writers.mf4, binary_writers.mf4_unsorted))(_frames(seed)))


def _serial_messages(protocol):
    return [bytes(data) for data in _analysed(f"{protocol}_healthy.log").frames.data]


def serial(seed, folder):
    chance = random.Random(seed)
    protocol = chance.choice(("modbus", "j1587"))
    content = (SAMPLES / f"{protocol}_healthy.log").read_bytes()[:1500]
    if chance.random() < 0.5:
        content = b"".join(_serial_messages(protocol)[:40])
    _read(chance, folder, content, protocols=(protocol,) * (chance.random() < 0.7))


@cache
def _analysed(name):
    return analyze(SAMPLES / name)


def filters(seed, folder):
    chance = random.Random(seed)
    names = "protocol node id time data data[0] data[70] severity kind extended value end frames status.temperature"
    signs = "== != < >= ~ in contains"
    values = """0x1FF 5 -1.5 1e999 99999999999999999999 null 'x' warning "2025-03-04T09:15:01" "0001-01-01" 1..9"""
    words = f"{names} {signs} {values} not and or ( ) , .. `a`".split()
    expression = " ".join(chance.choice(part.split()) for part in (names, signs, values))
    expression += "".join(" " + chance.choice(words) for _ in range(chance.choice((0, 0, 1, 4))))
    if chance.random() < 0.3:
        expression = mutated(chance, expression.encode()).decode("latin-1")
    result = _analysed("ioc002_short_circuit.log")
    with suppress(ConfigError):
        narrow = parse_filter(expression)
        for name in TABLES:
            table = result.arrow(name)
            assert len(narrow.mask(name, table, signals=result.arrow("signals"), origin=0)) == table.num_rows


def project(seed, folder):
    chance = random.Random(seed)
    content = chance.choice(sorted(SAMPLES.glob("*.toml"))).read_bytes()
    values = [b"-1", b"0", b"1e99", b"nan", b'""', b"[]", b"{}", b"true", b"99999999999", b"[[1]]"]
    lines = content.split(b"\n")
    at = chance.randrange(len(lines))
    lines[at] = lines[at].partition(b"=")[0] + b"= " + chance.choice(values)
    (folder / "p.toml").write_bytes(b"\n".join(lines) if seed % 2 else mutated(chance, content))
    with suppress(ConfigError):
        assert not (failures := Plugins(Options(config=folder / "p.toml")).failures), failures


@cache
def _stories():
    from busscope_plugins.modbus.framing import crc16

    def sealed(protocol, body):
        return body + (crc16(body).to_bytes(2, "little") if protocol == "modbus" else bytes([-sum(body) & 0xFF]))

    stories = {
        "j1939": j1939.breakdown()[::3] + j1939.healthy(4),
        "nmea2000": nmea2000.healthy(3),
        "canopen": canopen.healthy(2),
        "plus1": plus1.healthy(2),
        "ccon": ccon.healthy(3),
        "ioc002": ioc002.short_circuit(),
        "isotp": isotp.workshop(),
        None: mixed.healthy(1.5),
    }
    for protocol in ("modbus", "j1587"):
        stories[protocol] = [(n / 50, f"{protocol}:{m.hex()}") for n, m in enumerate(_serial_messages(protocol)[:200])]
    return {name: [entry[:2] for entry in story] for name, story in stories.items()}, sealed


def plugins(seed, folder):
    """A protocol's own traffic with frames changed, lost, repeated and delayed, so that every state meets nonsense."""
    chance = random.Random(seed)
    stories, sealed = _stories()
    protocol = list(stories)[seed % len(stories)]
    share, story = chance.choice((0.02, 0.2, 1)), []
    jump = chance.choice((0, 0, 0, 0.7, 20, 10**6))
    for time, frame in stories[protocol]:
        time += jump * (time > 1)
        if chance.random() < share:
            time += chance.choice((0, 0, 0, 0.003, 0.4))
            head, sign, digits = frame.partition(":" if ":" in frame else "#")
            data = bytearray.fromhex("" if digits.startswith("R") else digits)
            data = data[: -2 if head == "modbus" else -1] if sign == ":" else data
            for _ in range(chance.choice((0, 1, 1, 8)) if data else 0):
                data[chance.randrange(len(data))] = chance.choice((0, 1, 2, 0xFF, chance.randrange(256)))
            if chance.random() < 0.15:
                data = (data + chance.randbytes(8))[: chance.randrange(1 if sign == ":" else 0, 9)]
            if sign == "#" and chance.random() < 0.15:
                head = f"{int(head, 16) ^ 1 << chance.randrange(11 if len(head) == 3 else 29):0{len(head)}X}"
            digits = sealed(head, bytes(data)).hex() if sign == ":" and chance.random() < 0.95 else data.hex()
            odd = chance.choice(("R", "R8", f"#0{chance.randbytes(12).hex()}"))
            frame = f"{head}{sign}{odd if sign == '#' and chance.random() < 0.04 else digits}"
            story += [(time, frame)] * chance.choice((0, 1, 1, 1, 2))
        else:
            story.append((time, frame))
    trusted = [protocol] if protocol and chance.random() < 0.7 else []
    run(story, protocols=trusted, timed=chance.random() < 0.9, end=30 + jump, cuts=1)


def patterns(seed, folder):
    with pytest.MonkeyPatch.context() as patch:
        compare_patterns(patch, list(PLAIN_LINES)[seed % len(PLAIN_LINES)], seed)


_READERS = text, patterns, gateways, tools, inferred, workbook, blf, pcap, mf4, serial
TARGETS = {target.__name__: target for target in (*_READERS, filters, project, plugins)}
