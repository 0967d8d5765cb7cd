import struct

import pytest

from busscope.sources import Flag, InputError, Kind, Log, ReadOptions
from busscope.sources.formats.pcap import PcapReader
from tests.busscope.sources import binary_reading
from tests.busscope.sources.binary_reading import traffic
from tests.busscope.sources.binary_writers import (
    START_NS,
    Frame,
    packet,
    pcap,
    pcap_header,
    pcap_record,
    pcapng,
    pcapng_block,
    pcapng_interface,
    pcapng_packet,
    pcapng_parts,
    pcapng_section,
)

A = Frame(1000, 0x123, b"\x11\x22")


def read(data):
    return binary_reading.read(PcapReader, data)


def capture(link, *packets):
    return pcap_header(link) + b"".join(pcap_record(1000 * n, data) for n, data in enumerate(packets))


def ethernet(port):
    return bytes(12) + b"\x08\0\x45" + bytes(8) + b"\6" + bytes(10) + struct.pack(">HH", 40000, port) + bytes(28)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("link", [227, 113, 276])
def test_each_link_type_from_a_machine_of_either_byte_order(link, order):
    frames = traffic(50)
    assert read(pcapng(frames, link, order)).frames == frames
    frames = traffic(50, plain=True)
    assert read(pcap(frames, link, order)).frames == frames
    assert read(pcap(frames, link, order, nano=False)).frames == frames


def test_a_capture_of_all_devices_has_a_channel_for_each():
    frames = traffic(50)
    assert read(pcap(frames, 276)).frames == frames


def test_remote_error_and_fd_flags_and_long_dlcs():
    packets = [
        "40000123 03000000",
        "20000040 08000000" + "00" * 8,
        "00000001 01070000 aa",
        "00000002 0800000e" + "11" * 8,
    ]
    batch = read(capture(227, *map(bytes.fromhex, packets), bytes.fromhex("00000003 01f7b6c2 aa"))).batch
    assert batch.kind.tolist() == [Kind.REMOTE, Kind.ERROR, Kind.DATA, Kind.DATA, Kind.DATA]
    assert batch.id.tolist() == [0x123, 0x40, 1, 2, 3]
    assert (batch.dlc.tolist(), batch.length.tolist()) == ([3, 8, 1, 14, 1], [0, 8, 1, 8, 1])
    assert batch.flags.tolist() == [0, 0, Flag.FD | Flag.BRS | Flag.ESI, 0, 0]


def test_each_interface_and_section_has_its_own_clock_and_byte_order():
    clock = [(9, b"\x8a"), (14, struct.pack(">q", 100))]
    first = pcapng_section() + pcapng_interface(227, "can0", options=()) + pcapng_packet(0, 1_500_000, packet(A))
    second = pcapng_section(">") + pcapng_interface(227, "can1", ">", clock) + pcapng_packet(0, 512, packet(A), ">")
    result = read(first + pcapng_block(5, bytes(12)) + second)
    assert result.batch.time.tolist() == [1_500_000_000, 100_500_000_000]
    assert ([frame.channel for frame in result.frames], result.damage) == (["can0", "can1"], [])


def test_simple_packets_have_no_times():
    data = pcapng_section() + pcapng_interface(227, "can0") + pcapng_block(3, struct.pack("<I", 16) + packet(A))
    result = read(data)
    assert (result.frames[0].data, result.batch.channels[0].timed) == (A.data, False)


def test_a_packet_short_of_its_frame_is_damage():
    result = read(capture(227, packet(A), packet(A)[:9], packet(A)))
    assert len(result.frames) == 2
    assert [(notice.before, notice.summary) for notice in result.damage] == [
        (1, "byte 72: a packet holds no whole CAN frame")
    ]


def test_a_packet_of_an_unknown_interface_is_damage():
    result = read(pcapng([A]) + pcapng_packet(7, 0, packet(A)))
    assert result.frames == [A]
    assert "no known interface" in result.damage[0].summary


def test_sizes_over_the_limit_are_passed():
    record = pcap_record(A.time, packet(A))
    head, block = pcapng_parts([A])
    huge = struct.pack("<I", 3 << 30)
    for data in (pcap_header() + record[:8] + huge * 2 + record, head + block[:4] + huge + block):
        result = read(data)
        assert len(result.frames) == 1
        assert "3,221,225,472 bytes is over the limit" in result.damage[0].summary


def test_other_traffic_beside_can_is_left_out_with_a_note():
    result = read(pcapng([A]) + pcapng_interface(1, "eth0") + pcapng_packet(1, START_NS, ethernet(80)))
    assert (result.frames, result.damage, result.notes) == ([A], [], ["left out 1 packet of Ethernet"])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (capture(1, ethernet(80)), "holds only Ethernet packets"),
        (capture(147, b"abc"), "holds only link type 147 packets"),
        (capture(227, bytes.fromhex("00000001 80000100 00000000 aa")), "holds only CAN XL packets"),
        (capture(1, ethernet(80), ethernet(502)), "Modbus TCP .* out of scope"),
        (capture(113, bytes(2) + ethernet(502)), "Modbus TCP .* out of scope"),
    ],
    ids=range(5),
)
def test_a_capture_of_something_else_says_what_it_holds(data, message):
    with pytest.raises(InputError, match=message):
        read(data)


def test_a_real_modbus_tcp_capture_is_refused(cli, corpus):
    result = cli("analyze", next(corpus.glob("traffic/modbus_tcp/*.pcapng")))
    assert result.code == 2
    assert "Modbus TCP" in result.err


@pytest.mark.parametrize("data", [pcap([A]), pcapng([A])], ids=["pcap", "pcapng"])
def test_frames_from_a_pipe_come_before_more_is_asked_for(data):
    class Pipe:
        waiting = [data]

        def read(self, _):
            return self.waiting.pop()

    batches = PcapReader(Log("-", data, Pipe(), ReadOptions(), None, None)).read()
    assert next(batches).id.tolist() == [A.id]
