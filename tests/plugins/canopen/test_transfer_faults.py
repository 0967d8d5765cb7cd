"""SDO transfers that the client gives up, that break the toggle rule, or that wear a node's storage (CiA 301)."""

from busscope.dissect.testing import run
from sample_logs.stories.canopen import heartbeat, write

ALIVE = heartbeat(5, 0, 2, period=0.5)
UPLOAD = [(1, "605#4008100000000000"), (1.01, "585#410810000E000000")]
"""The device name has 14 bytes."""


def codes(story):
    return [event.code for event in run(ALIVE + story, cuts=0).warnings]


def test_a_client_that_is_out_of_memory_aborts():
    assert codes([*UPLOAD, (1.02, "605#8008100005000405")]) == ["canopen.sdo_client_abort"]


def test_segments_that_add_up_though_the_toggle_bit_stays():
    segments = [(1.02, "605#6000000000000000"), (1.03, "585#0041424344454647")]
    segments += [(1.04, "605#6000000000000000"), (1.05, "585#0148494A4B4C4D4E")]
    assert codes(UPLOAD + segments) == ["canopen.sdo_toggle"]


def test_a_value_that_is_shorter_than_announced_is_no_alarm():
    story = [*UPLOAD, (1.02, "605#6000000000000000"), (1.03, "585#0141424344454647")]
    (size,) = run(ALIVE + story, cuts=0).events
    assert (size.code, size.severity) == ("canopen.sdo_size", "info")
    assert "announced 14 bytes and delivered 7" in size.summary


def test_saving_in_every_cycle_wears_the_storage():
    save = int.from_bytes(b"save", "little")
    story = [entry for n in range(200) for entry in write(0.1 + n / 110, 5, 0x1010, 1, save)]
    assert codes(story) == ["canopen.storage_wearing"]
