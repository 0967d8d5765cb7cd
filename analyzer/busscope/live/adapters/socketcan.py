"""Linux's CAN interfaces, here or on another machine, and python-can's virtual bus. Opening them changes nothing."""

from __future__ import annotations

import json
import select
import socket
import struct
import subprocess
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import can

from busscope.live.adapters.base import OVERRUN, Adapter, Mode, replaced

_SO_MEMINFO, _DROPS = 55, struct.Struct("32xI")
_CONNECT_S = 2
_KEEPALIVE = {"TCP_KEEPIDLE": 1, "TCP_KEEPALIVE": 1, "TCP_KEEPINTVL": 1, "TCP_KEEPCNT": 3}


class Virtual(Adapter):
    sets_bitrate = False
    details_errors = True
    blind_spot = None

    def __init__(self, config: Mapping[str, Any]) -> None:
        super().__init__(config)
        self.mode = Mode.SILENT


class Socketcan(Adapter):
    sets_bitrate = False
    details_errors = True
    blind_spot: str | None = "reports error frames only if its driver does; most need berr-reporting on"

    def __init__(self, config: Mapping[str, Any]) -> None:
        super().__init__(config)
        self.config.setdefault("fd", True)  # or the kernel holds CAN FD frames back
        self.mode, self._drops = Mode.UNKNOWN, 0
        kind, settings = _link(str(config["channel"]))
        if kind == "vcan":
            self.mode, self.blind_spot = Mode.SILENT, None
        elif rate := settings.get("bittiming", {}).get("bitrate"):
            modes = settings.get("ctrlmode", ())
            self.bitrate, self.mode = rate, Mode.SILENT if "LISTEN-ONLY" in modes else Mode.ACTIVE
            if "BERR-REPORTING" in modes:
                self.blind_spot = None

    def _connect(self) -> Any:
        self._drops = 0
        return super()._connect()

    def _poll(self) -> None:
        """Frames that did not fit the socket's buffer are only counted."""
        with suppress(OSError, struct.error):
            (drops,) = _DROPS.unpack(self.bus.socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _DROPS.size))
            if drops > self._drops:
                self._report(OVERRUN)
            self._drops = drops


def _link(name: str) -> tuple[str | None, dict[str, Any]]:
    """The interface's type and CAN settings, if `ip` can tell."""
    try:
        shown = subprocess.run(["ip", "-details", "-json", "link", "show", "dev", name], capture_output=True, timeout=5)
        link = json.loads(shown.stdout)[0]["linkinfo"]
        return link.get("info_kind"), link.get("info_data", {})
    except (OSError, ValueError, LookupError, subprocess.SubprocessError):
        return None, {}


class Socketcand(Adapter):
    sets_bitrate = False
    details_errors = True
    blind_spot = "cannot report overruns, and reports error frames only if the server runs with --error-mask"

    def __init__(self, config: Mapping[str, Any]) -> None:
        super().__init__(config)
        self.mode = Mode.UNKNOWN
        self._socket: Any = None

    def _connect(self) -> Any:
        from can.interfaces.socketcand import socketcand

        with (
            replaced(socketcand, "connect_to_server", self._dial),
            replaced(socketcand.SocketCanDaemonBus, "_expect_msg", lambda _, text: self._expect(text)),
        ):
            try:
                return super()._connect()
            except BaseException:
                if self._socket:
                    self._socket.close()
                raise

    def _dial(self, link: socket.socket, host: str, port: int) -> None:
        """python-can would retry at full speed for 10 s, and never notice a pulled network cable."""
        self._socket = link
        link.settimeout(_CONNECT_S)
        link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEPALIVE.items():
            with suppress(AttributeError, OSError):  # each system has some of them
                link.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        link.connect((host, port))

    def _expect(self, text: str) -> None:
        """Read one answer and no more: on a busy bus the first frames arrive with the last."""
        answer = b""
        while not answer.endswith(b">") and len(answer) < 200 and (byte := self._socket.recv(1)):
            answer += byte
        if answer.strip() != text.encode():
            raise can.CanError(f"expected {text} from socketcand, but got {answer.decode('latin-1') or 'nothing'}")

    def _receive(self, timeout: float) -> can.Message | None:
        try:
            message = super()._receive(timeout)
        except can.CanError as error:  # its text holds a traceback
            raise (error.__cause__ or error) from None
        readable = message is None and select.select([self._socket], [], [], 0)[0]
        if readable and not self._socket.recv(1, socket.MSG_PEEK):
            raise ConnectionError("socketcand closed the connection")
        return message
