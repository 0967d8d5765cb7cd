"""Says what else a capture holds."""

from __future__ import annotations

import numpy as np

from busscope.batch import Array
from busscope.sources.formats.pcap.packets import Packets
from busscope.words import counted

_ETHERNET = 1
_LINKS = {
    **dict.fromkeys((0, 108), "loopback"),
    **dict.fromkeys((101, 228, 229), "raw IP"),
    **dict.fromkeys((105, 127), "Wi-Fi"),
    **dict.fromkeys((113, 276), "Linux network"),
    **dict.fromkeys((187, 201, 251, 256), "Bluetooth"),
    **dict.fromkeys((189, 220, 249), "USB"),
    _ETHERNET: "Ethernet",
    210: "FlexRay",
    212: "LIN",
}
_IP_OFFSETS = {0: 4, 108: 4, 101: 0, 228: 0, 229: 0, 113: 16, 276: 20, _ETHERNET: 14}
_CAN_XL = 0x0E
_VLAN = b"\x81\x00"
_TCP = 6
_MODBUS_PORT = (502).to_bytes(2, "big")
_INSPECTED = 20_000


class Foreign:
    """Counts the packets that are neither CAN nor serial."""

    def __init__(self) -> None:
        self.count = 0
        self._names: dict[str, None] = {}
        self._modbus = False

    def add(self, packets: Packets, rows: Array, links: Array, protocol: Array) -> None:
        if not len(rows):
            return
        for link in np.unique(np.where(protocol[rows] == _CAN_XL, -1, links[rows])).tolist():
            self._names["CAN XL" if link < 0 else _LINKS.get(link, f"link type {link}")] = None
        for row in rows[: max(0, _INSPECTED - self.count)].tolist():
            start = packets.starts[row]
            self._modbus |= _is_modbus(packets.data[start : start + min(packets.sizes[row], 96)], int(links[row]))
        self.count += len(rows)

    def refusal(self) -> str:
        if self._modbus:
            return "holds Modbus TCP (port 502), which is out of scope: busscope reads Modbus on serial lines, and CAN"
        return (
            f"holds only {self._kinds()} packets; busscope reads SocketCAN, Linux cooked CAN and RTAC serial captures"
        )

    def note(self) -> str:
        modbus = " (Modbus TCP is out of scope)" if self._modbus else ""
        return f"left out {counted(self.count, 'packet')} of {self._kinds()}{modbus}"

    def _kinds(self) -> str:
        return " and ".join(list(self._names)[:5])


def _is_modbus(packet: bytes, link: int) -> bool:
    if link not in _IP_OFFSETS:
        return False
    ip = packet[_IP_OFFSETS[link] + 4 * (link == _ETHERNET and packet[12:14] == _VLAN) :]
    if len(ip) < 24 or ip[0] >> 4 not in (4, 6):
        return False
    protocol, tcp = (ip[9], 4 * (ip[0] & 0xF)) if ip[0] >> 4 == 4 else (ip[6], 40)
    return protocol == _TCP and _MODBUS_PORT in (ip[tcp : tcp + 2], ip[tcp + 2 : tcp + 4])
