"""What each python-can back end needs so that it stays silent, runs at the right rate and tells what it sees."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from busscope.live.adapters.base import Adapter
from busscope.live.adapters.gs_usb import GsUsb
from busscope.live.adapters.ixxat import Ixxat
from busscope.live.adapters.kvaser import Kvaser
from busscope.live.adapters.pcan import Pcan
from busscope.live.adapters.slcan import Slcan
from busscope.live.adapters.socketcan import Socketcan, Socketcand, Virtual
from busscope.live.adapters.vector import Vector

_KNOWN: dict[str, type[Adapter]] = {
    "gs_usb": GsUsb,
    "ixxat": Ixxat,
    "kvaser": Kvaser,
    "pcan": Pcan,
    "slcan": Slcan,
    "socketcan": Socketcan,
    "socketcand": Socketcand,
    "vector": Vector,
    "virtual": Virtual,
}


def adapter_for(config: Mapping[str, Any]) -> Adapter:
    """`config` is python-can's, with the user's settings in it. Nothing is opened yet."""
    return _KNOWN.get(config["interface"], Adapter)(config)
