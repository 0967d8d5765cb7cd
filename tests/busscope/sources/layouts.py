"""Seeded bus traffic, written as a person's own logger might write it."""

import random
from datetime import UTC, datetime

from tests.busscope.sources.recordings import NOON, Sent


def bus(rng, count):
    """A few cyclic ids, each of one length."""
    wide, full = rng.choice((0, 0, 0.3, 1)), rng.choice((0.3, 0.7, 1))
    frames = []
    for _ in range(rng.randrange(2, 14)):
        extended = rng.random() < wide
        can_id = rng.randrange(1 << 26, 1 << 29) if extended else rng.randrange(0x20, 0x800)
        period, length = rng.choice((10, 20, 50, 100)), 8 if rng.random() < full else rng.randrange(9)
        still = [rng.choice((None, None, 0, 0xFF, rng.randrange(256))) for _ in range(length)]
        for ms in range(rng.randrange(period), 100 * count, period)[:count]:
            frames.append(Sent(ms, can_id, extended, bytes(rng.randrange(256) if b is None else b for b in still)))
    frames = sorted(frames)[:count]
    return [frame._replace(ms=frame.ms - frames[0].ms) for frame in frames]


def _dated(ms, form):
    return f"{datetime.fromtimestamp(NOON // 10**9 + ms // 1000, UTC):{form}}.{ms % 1000:03}"


TIMES = [
    (("time", "Timestamp", "Time (s)", "t"), lambda ms: f"{3 + ms / 1000:.6f}"),
    (("timestamp", "时间"), lambda ms: f"{NOON // 10**9 + ms / 1000:.3f}"),
    (("millis", "time_ms", "Time", "Time [ms]"), lambda ms: str(5231 + ms)),
    (("micros", "timestamp_us", "time"), lambda ms: str(5231_000 + ms * 1000)),
    (("ts", "Timestamp"), lambda ms: str(NOON // 10**6 + ms)),
    (("Time", "时间标识"), lambda ms: _dated(ms, "%H:%M:%S")),
    (("Time", "datetime"), lambda ms: _dated(ms, "%Y-%m-%dT%H:%M:%S")),
]
IDS = [
    lambda f: f"{f.id:0{8 if f.extended else 3}X}",
    lambda f: f"{f.id:08x}",
    lambda f: f"{f.id:X}",
    lambda f: f"{f.id:#x}",
    lambda f: f"0x{f.id:03X}",
    lambda f: str(f.id),
]
BYTES = ["{:02X}", "{:02X}", "{:02x}", "0x{:02X}", "{:X}", "{}"]
EXTRAS = [
    (("Dir", "direction", "方向"), lambda n, f: "Tx" if f.id % 3 == 0 else "Rx"),
    (("Bus", "channel", "interface"), lambda n, f: "can0"),
    (("Ch", "bus"), lambda n, f: "1"),
    (("Ext", "IDE"), lambda n, f: str(int(f.extended))),
    (("Type", "Format"), lambda n, f: "EXT" if f.extended else "STD"),
    (("No", "index", "序号"), lambda n, f: str(n + 1)),
    (("Name", "Comment"), lambda n, f: ("Engine", "Brakes", "Pump")[f.id % 3]),
]


def written(seed):
    """A log's text, its frames, and whether it has times."""
    rng = random.Random(seed)
    frames = bus(rng, rng.choice((12, 40, 40, 90)))
    style = rng.choice(("delimited", "delimited", "spaced", "labelled"))
    between = rng.choice(",,;\t|") if style == "delimited" else rng.choice((" ", "  "))
    spell_id, byte = rng.choice(IDS), rng.choice(BYTES)
    decimal = byte == "{}"
    if decimal:
        spell_id = rng.choice([IDS[3], IDS[5]])
    elif spell_id is IDS[5] and len({frame.id for frame in frames if frame.id >= 800}) < 2:
        spell_id = IDS[0]  # beside hex bytes, nothing would show that such ids are decimal
    inner = rng.choice((between, between, " ", "" if byte.startswith("{:02") else " "))
    has_length, timed = rng.random() < 0.7, rng.random() < 0.8
    pad = rng.choice((None, None, "", byte.format(0))) if has_length and inner == between else None

    def data(_, frame):
        cells = [byte.format(value) for value in frame.data]
        return inner.join(cells + [pad] * (8 - len(cells)) * (pad is not None))

    columns = [(("ID", "can_id", "Identifier", "arbitration_id", "帧ID"), lambda n, f: spell_id(f))]
    if has_length:
        form = rng.choice(("{}", "{}", "[{}]" if style != "delimited" else "{}"))
        columns.append((("DLC", "len", "Length", "长度"), lambda n, f: form.format(len(f.data))))
    for extra in {
        extra[0][0][:1] in "BC" or extra[0]: extra for extra in rng.sample(EXTRAS, rng.randrange(4))
    }.values():
        columns.insert(rng.randrange(len(columns)), extra)
    columns.append((("Data", "payload", "数据"), data))
    if timed:
        names, spell = rng.choice(TIMES)
        columns.insert(len(columns) if rng.random() < 0.12 else 0, (names, lambda n, f: spell(f.ms)))
    names = [rng.choice(names) for names, _ in columns]
    labels = [f"{name}{rng.choice((': ', '=', ':'))}" * (style == "labelled") for name in names]
    lines = [
        between.join(label + cell(n, frame) for label, (_, cell) in zip(labels, columns, strict=True))
        for n, frame in enumerate(frames)
    ]
    if style != "labelled" and rng.random() < 0.6:
        lines.insert(0, between.join(names))
    if rng.random() < 0.2:
        lines.insert(len(lines) // 2, rng.choice(("Buffer nearly full, carrying on", "# the pump stops here")))
    if rng.random() < 0.2:
        lines = ["CAN init OK at 500 kbit/s", "```", *lines, "```"]
    return "\n".join(lines) + "\n", frames, timed
