"""A machine whose ids follow no standard: on a good day, on a bad one, and a database for two of its messages."""

from math import sin

from sample_logs.stories import Sample, candump

SECONDS = 8
DATABASE = """VERSION ""

BS_:

BU_: Hydraulics

BO_ 288 Chamber: 4 Hydraulics
 SG_ Pressure : 8|16@1+ (0.1,0) [0|250] "bar" Vector__XXX

BO_ 560 Tailgate: 2 Hydraulics
 SG_ Unlatched : 10|1@1+ (1,0) [0|1] "" Vector__XXX

CM_ "Describes a simulated machine";
"""


def baler(healthy):
    def lever(count, time):
        return bytes([count % 16, 0x80, 0x10 if 3 <= time < 4.5 else 0])

    def chamber(count, time):
        return bytes([count % 256, *round(900 + 400 * sin(time)).to_bytes(2, "little"), 0])

    senders = {
        0x110: (0.05, lever),
        0x120: (0.05, chamber),
        0x230: (0.1, lambda count, time: bytes([0x01, 0x00 if healthy else 0x04])),
    }
    if healthy:
        senders[0x340] = 0.1, lambda count, time: bytes([count % 256, 0x02])
        senders[0x341] = 0.2, lambda count, time: bytes([0x37, 0x01, 0x00, 0x00])
    return candump(
        (count * period + place / 500, f"{can_id:03X}#{payload(count, count * period).hex().upper()}")
        for place, (can_id, (period, payload)) in enumerate(senders.items())
        for count in range(round(SECONDS / period))
    )


SAMPLES = [
    Sample(
        "A baler with ids of its own: last week",
        "Five cyclic ids of no known protocol; the database describes two. From 3 s to 4.5 s the operator holds a\n"
        "button, which is byte 2 bit 4 of id 0x110. There is nothing to report.",
        "baler_good.log --dbc baler.dbc",
        lambda: {"baler_good.log": baler(healthy=True), "baler.dbc": DATABASE},
        healthy=True,
    ),
    Sample(
        "A baler with ids of its own: today",
        "The net wrapper, which sends 0x340 and 0x341, was dead before the log began, and the tailgate reads as\n"
        "unlatched. Only the good log shows that either is wrong.",
        "baler_bad.log --baseline baler_good.log",
        lambda: {"baler_bad.log": baler(healthy=False), "baler_good.log": baler(healthy=True)},
    ),
]
