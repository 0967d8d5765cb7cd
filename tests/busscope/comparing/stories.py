import random

from busscope.dissect.testing import every


def car(seconds=6, *, seed=0, engine=True, flags=0x10, period=0.05, channel="can0", start=0.0):
    """Unknown ids with a counter, a checksum, a speed, a temperature and some flags."""
    chance, story = random.Random(seed), []
    speed, heat = 3000 + 9000 * seed, 0x50 + 9 * seed
    for n in range(int(seconds * 20)):
        speed += chance.randint(-20, 60)
        data = bytes(
            [(n + 5 * seed) % 16 | 0x20, *speed.to_bytes(2), 0, heat + n // 30, 0, flags, chance.randrange(256)]
        )
        story.append((n / 20, f"0A1#{data.hex()}"))
    story += [entry[:2] for entry in every(period, 0.001, seconds, "0B2#0102")]
    for n, name in enumerate(("0C3", "0C4", "0D9") if engine else ()):
        story += [entry[:2] for entry in every((0.05, 0.1, 1)[n], 0.002, seconds, f"{name}#00")]
    return [(time + start, frame, channel) for time, frame in story]


def sdo_writes(*steps, node=5, latency=0.002):
    """Each step is an index, and a value or None for a refusal. The node's heartbeat goes on for four seconds."""
    story = [(0, f"{0x700 + node:X}#00"), *every(0.1, 0.1, 4, f"{0x700 + node:X}#7F")]
    for n, (index, value) in enumerate(steps):
        place, time = index.to_bytes(2, "little").hex() + "00", 0.15 + n / 10
        answer = f"80{place}30000906" if value is None else f"60{place}00000000"
        story += [
            (time, f"{0x600 + node:X}#2F{place}{value or 0:02X}000000"),
            (time + latency, f"{0x580 + node:X}#{answer}"),
        ]
    return story


def write(path, story):
    lines = (f"({time + 1e9:.6f}) {(*named, 'can0')[0]} {frame}\n" for time, frame, *named in sorted(story))
    path.write_text("".join(lines))
    return path
