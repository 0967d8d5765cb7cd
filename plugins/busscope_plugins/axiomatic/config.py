"""The `[axiomatic]` table of the project file."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from busscope.dissect import Setup
from busscope_plugins.axiomatic.ports import Port, read_port, read_timing

if TYPE_CHECKING:
    from busscope_plugins.axiomatic.codes import CodeRoute
    from busscope_plugins.axiomatic.endpoints import SignalRoute
    from busscope_plugins.axiomatic.filters import Route
    from busscope_plugins.axiomatic.raw import RawRoute
    from busscope_plugins.axiomatic.registers import Block

OPTIONS = {
    "ports": "The converter's own address on each bus: channel, protocol, node",
    "routes": "Low-level routing between two CAN channels: from, to, route_all, filters, local_address, ignore",
    "signals": "A value routed between two protocols: name, unit, from or constant, to, period_ms, reset_ms, tolerance",
    "mappings": "The built-in mappings between J1939 and J1587, one entry each way: from, to, period_ms",
    "diagnostics": "Trouble codes (DM1, PID 194, EMCY, Modbus registers and errors): from, to, sticky",
    "raw": "Data forwarded as it is between CAN and RS485, one entry each way: from, to",
    "max_latency_ms": "How long forwarding may take (default 100; 500 with a serial side); also for each entry",
    "clock_tolerance_ms": "How far two logs' clocks may differ (default 5; 50 with a serial side); also for each entry",
}


class Gateway(NamedTuple):
    ports: Sequence[Port] = ()
    routes: Sequence[Route] = ()
    signals: Sequence[SignalRoute] = ()
    codes: Sequence[CodeRoute] = ()
    raw: Sequence[RawRoute] = ()

    @property
    def blocks(self) -> list[Block]:
        return list(dict.fromkeys(route.block for route in self.codes if route.block))


def read_gateway(setup: Setup) -> Gateway:
    shared = setup.section
    if not shared:
        return Gateway()
    # Most runs have no converter, and need not load any of this.
    from busscope_plugins.axiomatic.codes import read_code_route
    from busscope_plugins.axiomatic.endpoints import read_signal
    from busscope_plugins.axiomatic.filters import read_routes
    from busscope_plugins.axiomatic.mappings import read_mappings
    from busscope_plugins.axiomatic.raw import read_raw_route

    read_timing(shared, shared, 1, 0)
    ports = []
    for entry in shared.tables("ports"):
        entry.require("node")
        ports.append(read_port(entry))
    signals = [read_signal(entry, shared, ports) for entry in shared.tables("signals")]
    signals += [route for entry in shared.tables("mappings") for route in read_mappings(entry, shared, ports)]
    codes = [read_code_route(entry, shared, ports) for entry in shared.tables("diagnostics")]
    ports += [route.target for route in codes if route.block]
    shifted = {name for name, channel in setup.channels.items() if "offset" in channel}
    raw = [read_raw_route(entry, shared) for entry in shared.tables("raw")]
    return Gateway(list(dict.fromkeys(ports)), read_routes(shared, ports, shifted), signals, codes, raw)
