import pytest

from busscope.dissect.testing import every
from busscope.errors import ConfigError
from tests.plugins.axiomatic.stories import alive, outcomes, statuses

TO_SERIAL = '[[axiomatic.raw]]\nfrom = { channel = "can0", pgn = 0xFF01 }\nto = { channel = "rs485" }\n'
TO_CAN = '[[axiomatic.raw]]\nfrom = {{ channel = "rs485", {} }}\nto = {{ channel = "can0", id = 0x123 }}\n'
LINES = TO_CAN.format('start = "02", end = "0D 0A"')
BUSES = [*alive("can0", 3), (0, "raw:00", "rs485"), (3, "raw:00", "rs485")]


def serial(time, digits):
    return time, f"raw:{digits}", "rs485"


def test_frames_come_out_on_the_serial_line_in_any_pieces(check):
    story = BUSES + every(0.1, 1, 1.3, "18FF0100#01020304") + [serial(1.01, "0102"), serial(1.11, "030401020304")]
    tables = check(TO_SERIAL, story)
    assert (statuses(tables), outcomes(tables)) == (["ok", "ok", "timeout"], [("route_dropped", 1)])
    assert "Bytes 01 02 03 04 (PGN 0xFF01) were not forwarded from can0 to rs485" in tables.events[0].summary


@pytest.mark.parametrize(
    ("frames", "status"),
    [(["4142434445464748", "49"], "ok"), (["0241424344454647", "48490D0A"], "ok"), (["4142434445464748"], "timeout")],
)
def test_a_message_between_its_characters_comes_out_in_frames(check, frames, status):
    story = [*BUSES, serial(1, "FF024142434445"), serial(1.01, "464748490D0A"), serial(2, "58590D0A")]
    story += [(1.02 + n / 1000, f"123#{data}") for n, data in enumerate(frames)]
    assert statuses(check(LINES, story, cuts=0)) == [status]


def test_its_own_output_is_no_input_for_the_way_back(check):
    story = [*alive("can0", 3), (1, "18FF0100#0102"), serial(1.01, "0102"), serial(2, "4142"), (2.01, "123#4142")]
    assert statuses(check(TO_SERIAL + TO_CAN.format("end = ''"), story, cuts=0)) == ["ok", "ok"]


def test_characters_are_one_or_two_bytes(check):
    with pytest.raises(ConfigError, match="one or two bytes in hex"):
        check(TO_CAN.format('end = "CR"'), BUSES)
