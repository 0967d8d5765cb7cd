"""python-can's real back ends over simulated drivers and devices."""

import ctypes
import errno
import io
import json
import os
import queue
import select
import socket
import struct
import subprocess
import threading
import time
from types import SimpleNamespace
from unittest import mock

import can
import pytest

import busscope
from busscope.live.can_port import can_ports
from busscope.live.capture import Capture
from busscope.live.pump import Pump
from busscope.live.timebase import HostClock
from busscope.words import MS
from tests.busscope.live.helpers import Adapter


def port_of(interface, channel, *settings, bitrate=250_000):
    (port,) = can_ports(interface, [str(channel)], settings, {None: bitrate}, None, None)
    return port


def heard(port, reads=12):
    """The frames' ids and the kinds of finding, for what the port delivers."""
    port.open()
    messages = [message for _ in range(reads) if (message := port._adapter.receive(0.001)) is not None]
    port.close(None)
    for n, message in enumerate(messages):
        message.timestamp, message.channel = n / 1000, "can0"
    ids = [message.arbitration_id for message in messages if not message.is_error_frame]
    return ids, busscope.analyze(messages).events.kind.tolist()


def pumped(port, until):
    """Frame ids and notices from a running pump, until `until` holds for them."""
    outbox, stop, ids, notices = queue.Queue(), threading.Event(), [], []
    thread = threading.Thread(target=Pump(port, HostClock(), outbox, stop).run)
    thread.start()
    try:
        while not until(ids, notices):
            chunk = outbox.get(timeout=30)
            ids += chunk.batch.id.tolist()
            notices += [notice.summary for notice in chunk.batch.notices]
    finally:
        stop.set()
        thread.join()
    return ids, notices


@pytest.mark.parametrize(
    ("firmware", "settings", "opened_by", "doubted"),
    [
        ("lawicel", (), [b"L"], False),
        ("without L", (), [b"L", b"M1", b"O"], True),
        ("canable", (), [b"L", b"M1", b"O"], True),
        ("canable", ("listen_only=false",), [b"M0", b"O"], False),
    ],
)
def test_slcan_firmware_of_each_kind_is_opened(tmp_path, firmware, settings, opened_by, doubted):
    line, commands = Adapter(tmp_path / "tty"), []

    def obey():
        pending = b""
        while select.select([line.master], [], [], 30)[0]:
            *lines, pending = (pending + os.read(line.master, 99)).split(b"\r")
            for command in filter(None, lines):
                commands.append(command)
                known = command[:1] in b"CSOM" or firmware == "lawicel"
                line.send(b"" if firmware == "canable" else b"\r" if known else b"\a")
                if command in (b"O", b"L") and known:
                    return line.send(b"t12320102\r")

    threading.Thread(target=obey, daemon=True).start()
    port = port_of("slcan", line.link, "sleep_after_open=0", *settings)
    assert pumped(port, lambda ids, _: ids) == ([0x123], [])
    assert commands == [b"C", b"S5", b"C", *opened_by]
    assert bool(port.doubts) == doubted


@pytest.fixture
def candlelight(monkeypatch):
    usb = pytest.importorskip("usb.core")
    library = pytest.importorskip("gs_usb.gs_usb")
    device = mock.Mock(features=0x01, modes=[], frames=[])

    def control(direction, request, _value, _index, data):
        if request == 2 and (mode := struct.unpack("<II", data))[0]:
            device.modes.append(mode[1])
        return struct.pack("<10I", device.features, 48_000_000, 1, 16, 1, 8, 4, 1, 1024, 1)

    def read(_endpoint, _size, timeout):
        assert timeout > 0  # 0 would wait for ever
        item = device.frames.pop(0) if device.frames else usb.USBTimeoutError("timed out", errno=errno.ETIMEDOUT)
        if isinstance(item, Exception):
            raise item
        can_id, flags, data = item
        return struct.pack("<2I4B8s", 0xFFFFFFFF, can_id, 8, 0, flags, 0, data)

    device.ctrl_transfer.side_effect, device.read.side_effect = control, read
    device.unplugged = usb.USBError("No such device", errno=errno.ENODEV)
    monkeypatch.setattr(library.GsUsb, "scan", lambda: [library.GsUsb(device)])
    return device


def test_gs_usb_is_never_started_actively_and_keeps_its_error_classes(candlelight):
    candlelight.frames = [(0x123, 1, b""), (0x20000004, 0, b"\0\x10"), (0x20000040, 0, b"")]
    port = port_of("gs_usb", 0)
    assert heard(port) == ([0x123], ["frames_dropped", "error_passive", "bus_off"])
    assert set(candlelight.modes) == {1}
    assert not port.doubts


def test_gs_usb_firmware_without_a_silent_mode_is_named(candlelight):
    candlelight.features = 0
    (port := port_of("gs_usb", 0)).open()
    port.close(None)
    assert "no listen-only mode" in port.doubts[0]


def test_an_unplugged_gs_usb_is_reported_and_reopened(candlelight):
    candlelight.frames = [(0x111, 0, b""), candlelight.unplugged, (0x222, 0, b"")]
    ids, (notice,) = pumped(port_of("gs_usb", 0), lambda ids, _: len(ids) == 2)
    assert ids == [0x111, 0x222]
    assert "was lost" in notice


@pytest.mark.parametrize(
    ("terminal", "typed", "more", "opened"),
    [(True, "\n", (), False), (True, "y\n", (), True), (False, "", (), True), (True, "", ("--bitrate", 250000), True)],
)
def test_joining_at_a_guessed_rate_is_announced_and_asked(cli, monkeypatch, terminal, typed, more, opened):
    keyboard = io.StringIO(typed)
    keyboard.isatty = lambda: terminal
    monkeypatch.setattr("sys.stdin", keyboard)
    monkeypatch.setattr(
        "busscope.live.setup.Capture", mock.Mock(side_effect=busscope.InputError("reached the adapter"))
    )
    run = cli("live", "-i", "gs_usb", "-c", 0, *more)
    assert f"gs_usb at {250 if more else 500} kbit/s" in run.err
    assert ("Warning" in run.err) == (not more)
    assert ("reached the adapter" if opened else "was not opened") in run.err


@pytest.fixture
def peak(monkeypatch):
    from can.interfaces.pcan import basic, pcan

    driver = mock.Mock(script=[], settings={})
    driver.Initialize.return_value = driver.InitializeFD.return_value = 0
    driver.SetValue.side_effect = lambda _, name, value: driver.settings.update({name.value: value}) or 0
    driver.GetValue.side_effect = lambda _, name: (0, driver.settings.get(name.value, b"4.9.0"))
    driver.GetErrorText.return_value = (0, b"illegal hardware")

    def read(_handle):
        item = driver.script.pop(0) if driver.script else basic.PCAN_ERROR_QRCVEMPTY
        if isinstance(item, int):
            return item, None, None
        kind, can_id, data = item
        return 0, basic.TPCANMsg(can_id, kind, len(data), tuple(data)), basic.TPCANTimestamp()

    driver.Read.side_effect = read
    monkeypatch.setattr(pcan, "PCANBasic", lambda: driver)
    monkeypatch.setattr(pcan, "HAS_EVENTS", False)
    return driver


@pytest.mark.parametrize("rate", [250_000, 666_667, 83_333, 33_333, 200_000, 62_500])
def test_pcan_runs_at_the_rate_that_was_given(peak, rate):
    (port := port_of("pcan", "PCAN_USBBUS1", bitrate=rate)).open()
    port.close(None)
    registers = peak.Initialize.call_args[0][1].value  # an SJA1000's, at 8 MHz
    quanta = 3 + (registers & 0x0F) + (registers >> 4 & 0x07)
    assert 8e6 / ((registers >> 8 & 0x3F) + 1) / quanta == pytest.approx(rate, rel=1e-4)
    assert not port.doubts


@pytest.mark.parametrize(("rate", "words"), [(250, "in full"), (777_000, "cannot run at 777 kbit/s")])
def test_pcan_refuses_a_rate_that_it_cannot_make(rate, words):
    with pytest.raises(busscope.ConfigError, match=words):
        port_of("pcan", "PCAN_USBBUS1", bitrate=rate)


@pytest.mark.parametrize("as_frames", [False, True])
def test_pcan_statuses_are_findings_and_no_loss(peak, as_frames):
    statuses = [0x40000, 0x40000, 0x10, 0x40]  # passive twice, bus-off, queue overrun
    peak.script = [(0x80, 1, status.to_bytes(4)) for status in statuses] if as_frames else statuses
    peak.script += [(0x40, 0, b"\1\0\5\0"), (0x40, 4, b"\1\x0a\x09\0"), (0, 0x123, b"")]
    kinds = ["error_passive", "bus_off", "frames_dropped", "bus_error"]
    assert heard(port_of("pcan", "PCAN_USBBUS1")) == ([0x123], kinds)


def test_an_unplugged_pcan_is_still_a_loss(peak):
    peak.script = [0x1400]
    assert "illegal hardware" in pumped(port_of("pcan", "PCAN_USBBUS1"), lambda _, notices: notices)[1][0]


def test_ixxat_is_silent_and_its_statuses_are_findings(monkeypatch):
    monkeypatch.setattr("can.ctypesutil.HRESULT", ctypes.c_long, raising=False)  # only Windows has it
    from can.interfaces.ixxat import canlib_vcinpl, exceptions

    driver, statuses = mock.Mock(), [0x04, 0x04, 0x08, 0x08, 0x02, 0x02, 0x02]
    driver.canChannelReadMessage.side_effect = driver.canChannelWaitRxEvent.side_effect = exceptions.VCITimeout("")
    driver.canControlGetCaps.side_effect = lambda _, caps: setattr(caps._obj, "dwTscDivisor", 1)
    driver.canControlGetStatus.side_effect = lambda _, status: setattr(status._obj, "dwStatus", statuses.pop(0))
    monkeypatch.setattr(canlib_vcinpl, "_canlib", driver)
    assert heard(port_of("ixxat", 0), 7) == ([], ["bus_error", "bus_off", "frames_dropped"])
    assert driver.canControlInitialize.call_args[0][1] & 0x08


def test_kvaser_is_silent_before_it_joins_and_its_overruns_are_counted(monkeypatch):
    from can.interfaces.kvaser import canlib

    driver, overruns = mock.Mock(), [5, 5, 6]
    for name in [
        "OpenChannel",
        "GetNumberOfChannels",
        "IoCtlInit",
        "SetBusParams",
        "SetBusOutputControl",
        "SetAcceptanceFilter",
    ]:
        monkeypatch.setattr(canlib, f"can{name}", getattr(driver, name), raising=False)
    for name in ["BusOn", "BusOff", "Close", "ReadWait", "WriteSync", "RequestBusStatistics", "GetBusStatistics"]:
        monkeypatch.setattr(canlib, f"can{name}", getattr(driver, name), raising=False)
    driver.GetBusStatistics.side_effect = lambda _, stats, __: setattr(stats[0], "m_overruns", overruns.pop(0))
    monkeypatch.setattr("busscope.live.adapters.base._POLL_S", 0)
    assert heard(port_of("kvaser", 0), 3) == ([], ["frames_dropped"])
    calls = [(name, arguments[1:]) for name, arguments, _ in driver.mock_calls if "Bus" in name]
    assert calls[1:3] == [("SetBusOutputControl", (1,)), ("BusOn", ())]


def test_vector_events_are_findings_and_a_shared_channel_is_named(monkeypatch):
    from can.interfaces.vector import canlib, exceptions

    driver, events = mock.Mock(), [(4, 0, 2), (1, 1, 0), (1, 0, 1)]  # passive, a frame after an overrun, an error

    def receive(_port, _count, event):
        if not events:
            raise exceptions.VectorOperationError(10, "XL_ERR_QUEUE_IS_EMPTY", "xlReceive")
        event.tag, event.flags, value = events.pop(0)
        if event.tag == 4:
            event.tagData.chipState.busStatus = value
        else:
            event.tagData.msg.id, event.tagData.msg.flags = 0x40, value

    driver.xlReceive.side_effect = receive
    driver.xlOpenPort.side_effect = lambda *arguments: setattr(arguments[3], "value", 0)
    monkeypatch.setattr(canlib, "xldriver", driver)
    monkeypatch.setattr(canlib, "HAS_EVENTS", False)
    monkeypatch.setattr(canlib, "get_channel_configs", list)
    port = port_of("vector", 0, "_testing=true", "channel_index=0", "poll_interval=0.0001")
    port.open()
    messages = [port._adapter.receive(0.5) for _ in range(4)]
    port.close(None)
    assert [(m.arbitration_id, bytes(m.data[1:2])) for m in messages] == [
        (0x04, b"\x10"),
        (0x04, b"\x01"),
        (0x40, b""),
        (0x80, b"\0"),
    ]
    assert "Another program" in port.doubts[0]


def test_socketcan_says_how_the_interface_is_set_and_counts_what_its_socket_dropped(monkeypatch):
    from can.interfaces.socketcan import socketcan

    settings = {"ctrlmode": ["LISTEN-ONLY"], "bittiming": {"bitrate": 125_000}}
    shown = json.dumps([{"linkinfo": {"info_kind": "can", "info_data": settings}}])
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: SimpleNamespace(stdout=shown))
    link = mock.Mock()
    link.getsockopt.return_value = bytes((ctypes.c_uint32 * 9)(*[0] * 8, 3))
    monkeypatch.setattr(socketcan, "create_socket", lambda: link)
    monkeypatch.setattr(socketcan, "select", SimpleNamespace(select=lambda *_: ([], [], [])))
    port = port_of("socketcan", "can0", bitrate=None)
    assert port.plan == "can0: socketcan at 125 kbit/s; silent (listen-only)"
    assert heard(port, 2) == ([], ["frames_dropped"])


def test_a_socketcand_that_goes_away_is_not_blamed_on_the_bus(cli, tmp_path, monkeypatch):
    server = socket.create_server(("127.0.0.1", 0))

    def serve():
        with server:
            for frames in (40, 1):
                with server.accept()[0] as link:
                    for answer in (b"< hi >", b"< ok >"):
                        link.send(answer)
                        link.recv(99)
                    ids, now = ("0CF00400", "18F00503"), time.time()
                    lines = (
                        f"< frame {i} {now + (n - frames) / 100:.6f} {'FF' * 8} >" for n in range(frames) for i in ids
                    )
                    link.sendall(("< ok >" + "".join(lines)).encode())

    threading.Thread(target=serve, daemon=True).start()
    port = port_of("socketcand", "can0", "host=127.0.0.1", f"port={server.getsockname()[1]}")
    port.in_process = True
    monkeypatch.setattr("busscope.live.setup.can_ports", lambda *_: [port])
    cli("live", "--duration", 1.5, "-o", tmp_path)
    result = busscope.load(tmp_path)
    assert len(result.frames) == 82
    assert result.events[result.events.cause.isna()].kind.tolist() == ["frames_dropped"]
    assert "error" not in set(result.events.severity)
    assert "cannot report overruns" in str(result.summary["logs"])


def test_a_port_that_hears_nothing_says_what_to_check_until_it_does(monkeypatch):
    monkeypatch.setattr("busscope.live.capture._UNHEARD", 10 * MS)
    source, said = Capture([port_of("virtual", "quiet")]), []
    source.on_hint, ticks = said.append, iter(source)
    try:
        while not said:
            next(ticks)
        assert "Nothing was heard" in source.describe()[0]["notes"][0]
        with can.Bus("quiet", "virtual") as bus:
            bus.send(can.Message())
        while source.hints:
            next(ticks)
    finally:
        source.close()
    (hint,) = said
    assert "bit rate: now 250 kbit/s" in hint
    assert not source.describe()[0]["notes"]
