"""A conveyor: a controller (node 1), an I/O block (node 2) and a drive (node 5)."""

import struct

from busscope.dissect.testing import every
from sample_logs.stories import Sample, candump

CONTROLLER, IO, DRIVE = 1, 2, 5


def frame(can_id, data=b""):
    return f"{can_id:03X}#{data.hex().upper()}"


def sdo(can_id, command, index, sub, value=0):
    return frame(can_id, struct.pack("<BHBI", command, index, sub, value))


def read(time, node, index, sub, value, size=4):
    answer = sdo(0x580 + node, 0x43 | 4 - size << 2, index, sub, value)
    return [(time, sdo(0x600 + node, 0x40, index, sub)), (time + 0.002, answer)]


def write(time, node, index, sub, value, size=4, abort=None):
    answer = sdo(0x580 + node, 0x60 if abort is None else 0x80, index, sub, abort or 0)
    return [(time, sdo(0x600 + node, 0x23 | 4 - size << 2, index, sub, value)), (time + 0.002, answer)]


def upload(time, node, index, sub, data):
    """A segmented read, with a millisecond between frames."""
    frames = [sdo(0x600 + node, 0x40, index, sub), sdo(0x580 + node, 0x41, index, sub, len(data))]
    for n, start in enumerate(range(0, len(data), 7)):
        part, toggle = data[start : start + 7], n % 2 << 4
        command = toggle | 7 - len(part) << 1 | (start + 7 >= len(data))
        frames.append(sdo(0x600 + node, 0x60 | toggle, 0, 0))
        frames.append(frame(0x580 + node, bytes([command]) + part.ljust(7, b"\0")))
    return [(time + n / 1000, text) for n, text in enumerate(frames)]


def remap(time, node, index, entries):
    """Write a PDO's mapping object in the order that the standard asks for."""
    steps = [(0, 0, 1), *((sub, entry, 4) for sub, entry in enumerate(entries, 1)), (0, len(entries), 1)]
    return [entry for n, step in enumerate(steps) for entry in write(time + n * 0.004, node, index, *step)]


def heartbeat(node, start, stop, state=0x05, period=0.1):
    return every(period, start, stop, frame(0x700 + node, bytes([state])))


def emergency(time, node, code, register=0):
    return [(time, frame(0x80 + node, struct.pack("<HB5x", code, register)))]


def start_up():
    story = [(0, "000#8200"), (0.02, "702#00"), (0.03, "705#00")]
    for time, node, kind, name in ((0.05, IO, 0x30191, b"Belt sensors"), (0.1, DRIVE, 0x20192, b"Belt drive")):
        story += read(time, node, 0x1000, 0, kind) + upload(time + 0.005, node, 0x1008, 0, name)
        story += write(time + 0.02, node, 0x1017, 0, 100, 2) + write(time + 0.025, node, 0x1016, 1, 0x1012C)
        story += heartbeat(node, 0.2 + node / 1000, 0.4, 0x7F)
    story += remap(0.15, IO, 0x1A00, [0x60000108]) + remap(0.2, DRIVE, 0x1600, [0x60400010, 0x60420010])
    story += remap(0.25, DRIVE, 0x1A00, [0x60410010, 0x60440010]) + write(0.3, DRIVE, 0x1800, 2, 1, 1)
    return [*story, (0.39, "000#0100")]


def controller(stop):
    story = heartbeat(CONTROLLER, 0.001, stop) + every(0.02, 0.4, stop, "080#")
    return story + every(0.02, 0.403, stop, frame(0x200 + DRIVE, struct.pack("<Hh", 0x000F, 1450)))


def sensors(stop):
    """A box passes the light barrier every two seconds."""
    return heartbeat(IO, 0.402, stop) + every(2, 0.405, stop, "182#00") + every(2, 1.71, stop, "182#01")


def drive(start, stop, status=0x0637, speed=1450):
    ticks = enumerate(every(0.02, start + 0.001, stop, ""))
    return [
        (tick[0], frame(0x180 + DRIVE, struct.pack("<Hh", status, speed and speed + n % 7 - 3))) for n, tick in ticks
    ]


def healthy(seconds):
    story = start_up() + controller(seconds) + sensors(seconds) + drive(0.4, seconds) + heartbeat(DRIVE, 0.405, seconds)
    return [entry for entry in story if entry[0] < seconds]


def jam():
    story = start_up() + controller(12) + sensors(12) + drive(0.4, 4) + drive(4, 6, 0x0608, 0) + drive(6, 8)
    story += emergency(4, DRIVE, 0x7121, 0x21) + write(5, DRIVE, 0x6073, 0, 3000, 2, abort=0x06090031)
    return [*story, *emergency(6, DRIVE, 0), *heartbeat(DRIVE, 0.405, 8), (9.2, "705#00")]


def guard_door():
    story = start_up() + controller(6) + sensors(6) + heartbeat(DRIVE, 0.405, 6)
    return story + drive(0.4, 3) + drive(3, 6, 0x0640, 0)


def eds():
    objects = {
        "1000": ("Device type", 7, "0x20192"),
        "1017": ("Producer heartbeat time", 6, "0"),
        "6040": ("Controlword", 6, "0"),
        "6041": ("Statusword", 6, "0"),
        "6042": ("Target velocity", 3, "0"),
        "6044": ("Actual velocity", 3, "0"),
        "6073": ("Max current", 6, "1500"),
    }
    sections = [
        "; A simulated device, with only the objects that the samples use",
        "[DeviceInfo]\nProductName=Belt drive",
    ]
    for index, (name, kind, default) in objects.items():
        mappable = int(index.startswith("604"))
        sections.append(
            f"[{index}]\nParameterName={name}\nObjectType=0x7\nDataType=0x{kind:04X}\nAccessType=rw\n"
            f"DefaultValue={default}\nPDOMapping={mappable}"
        )
    return "\n\n".join(sections) + "\n"


SAMPLES = [
    Sample(
        "CANopen: a conveyor starts up",
        "The controller resets an I/O block and a drive, reads their names, sets heartbeats, maps PDOs and\n"
        "starts them. The PDOs are decoded from the mappings in the log. There is nothing to report.",
        "canopen_healthy.log",
        lambda: {"canopen_healthy.log": candump(healthy(6))},
        healthy=True,
    ),
    Sample(
        "CANopen: a jam, and a drive that loses its supply",
        "At 4 s the belt jams and the drive, node 5, reports a blocked motor for two seconds. It refuses a higher\n"
        "current limit. At 8 s its heartbeat and its PDO stop; it boots 1.2 s later and is never started again.",
        "canopen_jam.log --eds 5=canopen_drive.eds",
        lambda: {"canopen_jam.log": candump(jam()), "canopen_drive.eds": eds()},
    ),
    Sample(
        "CANopen: a drive stops with no emergency",
        "At 3 s a guard door opens the drive's safe torque off input. Only its statusword shows that it has stopped,\n"
        "while the controller still tells it to run.",
        "canopen_guard_door.log",
        lambda: {"canopen_guard_door.log": candump(guard_door())},
    ),
]
