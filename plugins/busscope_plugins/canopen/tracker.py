"""Sorts a channel's frames by service, and connects the parts that follow each."""

from __future__ import annotations

import numpy as np

from busscope.dissect import Context, Event, Frame, Frames, Tracker
from busscope_plugins.canopen import findings
from busscope_plugins.canopen.config import Config
from busscope_plugins.canopen.diagnostics import Emergencies
from busscope_plugins.canopen.expedited import ExpeditedSdo
from busscope_plugins.canopen.lss import Lss
from busscope_plugins.canopen.messages import Service
from busscope_plugins.canopen.network import Network
from busscope_plugins.canopen.nodes import Node, Nodes
from busscope_plugins.canopen.pdo import Pdos
from busscope_plugins.canopen.values import Values


class CanopenTracker(Tracker):
    def __init__(self, context: Context, config: Config) -> None:
        super().__init__(context)
        self._config = config
        self._services = np.zeros(1 << 16, np.uint8)
        self._emitters: dict[tuple[int, bool], int] = {}
        self._nodes = Nodes(self, config)
        self._pdos = Pdos(self, self._nodes)
        self._network = Network(
            self, self._nodes, self._pdos, lambda node: config.dictionary(self.channel, node).heartbeat, self._reset
        )
        self._values = Values(self, config, self._pdos, self._network.heartbeats)
        self._sdo = ExpeditedSdo(self, self._nodes, config.sdo_timeout, self._values.take)
        self._emergencies = Emergencies(self, self._network.heartbeats.explain)
        self._lss = Lss(self, self._network.reconfigured)
        for number in config.declared(self.channel):
            self._pdos.load(self._nodes[number])

    def scan(self, frames: Frames) -> None:
        for key in np.unique(frames.key[self._services[frames.key] == 0]).tolist():
            self._sort(key)
        service, data = self._services[frames.key], ~frames.remote

        def of(wanted: Service) -> Frames:
            return frames[(service == wanted) & data]

        sdo, times = of(Service.SDO), of(Service.TIME)
        self.each(sdo, self._sdo.frame)
        self.each(of(Service.EMCY), self._emergency)
        self.each(of(Service.LSS), self._lss.frame)
        self.each(times[self.changed("time", 0, times.length) & (times.length < 6)], self._short_time)
        commands, statuses = of(Service.NMT), service == Service.HEARTBEAT
        self._network.scan(commands, frames[statuses])
        turning = service == Service.NMT
        turning[statuses] = frames[statuses].data[:, 0] == 0
        turning[(service == Service.SDO) & data] = (sdo.data[:, 2] >= 0x14) & (sdo.data[:, 2] < 0x1C)
        self._pdos.scan(frames[service == Service.PDO], of(Service.SYNC), frames[turning])

    def interrupt(self) -> None:
        self._sdo.cut("the log's clock jumped")

    def finish(self) -> None:
        self._sdo.cut("the log ended")
        self._network.finish()
        if nodes := self._pdos.undescribed():
            which = f"node {nodes[0]}" if len(nodes) == 1 else f"nodes {', '.join(map(str, nodes))}"
            self._config.note(
                f"The log does not show what some PDOs of CANopen {which} hold; --eds NODE=FILE decodes them"
            )

    def settle(self, frames: Frames) -> None:
        self._pdos.settle(frames[self._services[frames.key] == Service.PDO])

    def _sort(self, key: int) -> None:
        seen = self.seen(key)
        if claim := seen.claim:
            name = (claim.message or "").partition("_")[0].upper()
            service = self._services[key] = Service.__members__.get(name, Service.PDO)
            if service is Service.PDO:
                self._pdos.claimed(seen, claim)
            elif service is Service.EMCY:
                self._emitters[seen.id, seen.extended] = claim.node or 0

    def _reset(self, node: Node, boot: Event | None) -> None:
        self._sdo.reset(node, booted=boot is not None)
        if boot:
            node.faults.keep()
            self._values.booted(node)

    def _emergency(self, frame: Frame) -> None:
        self._emergencies.frame(self._nodes.hear(self._emitters[frame.id, frame.extended]), frame)

    def _short_time(self, frame: Frame) -> None:
        findings.SHORT_TIME.instant(self, frame=frame, length=len(frame.data))
