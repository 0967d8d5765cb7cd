"""Sorts a channel's frames by service, and connects the parts that follow each."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from busscope.dissect import Array, Context, Frame, Frames, Payload, Tracker
from busscope_plugins.canopen import findings
from busscope_plugins.canopen.arrays import covering
from busscope_plugins.canopen.config import Config
from busscope_plugins.canopen.diagnostics import Emergencies
from busscope_plugins.canopen.drive_pdos import DrivePdos
from busscope_plugins.canopen.drives import Drives
from busscope_plugins.canopen.lss import Lss
from busscope_plugins.canopen.messages import SDO_REQUESTS, SDO_RESPONSES, Service
from busscope_plugins.canopen.network import Network
from busscope_plugins.canopen.nodes import Node, Nodes
from busscope_plugins.canopen.objects import PRODUCT
from busscope_plugins.canopen.pdo import Pdos
from busscope_plugins.canopen.transport import Sdo
from busscope_plugins.canopen.values import Values


class CanopenTracker(Tracker):
    def __init__(self, context: Context, config: Config) -> None:
        super().__init__(context)
        self._config = config
        self._services: Array = np.zeros(0, np.uint8)
        self._elsewhere: Array = np.zeros(0, bool)
        """The keys of SDO ids other than a node's default."""
        self._emitters: dict[tuple[int, bool], int] = {}
        self._nodes = Nodes(self, config)
        self._pdos = Pdos(self, self._nodes)
        self._network = Network(
            self,
            self._nodes,
            self._pdos,
            lambda node: config.dictionary(self.channel, node).heartbeat,
            self._reset,
            self._booted,
        )
        self._drives = Drives(self, self._pdos)
        self._drive_pdos = DrivePdos(self, self._nodes, self._pdos, self._drives)
        self._values = Values(self, config, self._pdos, self._network.heartbeats, self._drives)
        self._sdo = Sdo(self, self._nodes, config.sdo_timeout, self._values.take)
        self._channels = {"": self._sdo}
        self._emergencies = Emergencies(self, self._network.heartbeats, self._pdos, self._drives)
        self._nodes.on_moved = self._move
        self._lss = Lss(self, self._network.reconfigured)
        for number in config.declared(self.channel):
            self._pdos.load(self._nodes[number])

    def scan(self, frames: Frames) -> None:
        self._services, self._elsewhere = covering(self._services, frames.key), covering(self._elsewhere, frames.key)
        for key in np.unique(frames.key[self._services[frames.key] == 0]).tolist():
            self._sort(key)
        service, data = self._services[frames.key], ~frames.remote

        def of(wanted: Service) -> Frames:
            return frames[(service == wanted) & data]

        sdo, times = of(Service.SDO), of(Service.TIME)
        elsewhere = self._elsewhere[sdo.key]
        if len(self._channels) > 1 or elsewhere.any():  # a node's channels share what is known of it
            self.each(sdo[~elsewhere], self._sdo.frame)
        else:
            self._sdo.scan(sdo, self._values)
        for key, group in sdo[elsewhere].groups(sdo.key[elsewhere]):
            self.each(group, partial(self._other_sdo, key))
        self.each(of(Service.EMCY), self._emergency)
        self.each(of(Service.LSS), self._lss.frame)
        self.each(times[self.changed("time", 0, times.length) & (times.length < 6)], self._short_time)
        commands, statuses = of(Service.NMT), service == Service.HEARTBEAT
        self._network.scan(commands, frames[statuses])
        turning = service == Service.NMT
        turning[statuses] = frames[statuses].data[:, 0] == 0
        turning[(service == Service.SDO) & data] = (sdo.data[:, 2] >= 0x14) & (sdo.data[:, 2] < 0x1C)
        self._pdos.scan(frames[service == Service.PDO], of(Service.SYNC), frames[turning])
        self._drive_pdos.scan()

    def finish(self) -> None:
        self._network.finish()
        if nodes := self._pdos.undescribed():
            which = f"node {nodes[0]}" if len(nodes) == 1 else f"nodes {', '.join(map(str, nodes))}"
            self._config.note(
                f"The log does not show what some PDOs of CANopen {which} hold; --eds NODE=FILE decodes them"
            )

    def settle(self, frames: Frames) -> None:
        self._pdos.settle()

    def _sort(self, key: int) -> None:
        seen = self.seen(key)
        if claim := seen.claim:
            name = (claim.message or "").partition("_")[0].upper()
            service = self._services[key] = Service.__members__.get(name, Service.PDO)
            if service is Service.PDO:
                self._pdos.claimed(seen, claim)
            elif service is Service.EMCY:
                self._emitters[seen.id, seen.extended] = claim.node or 0
            elif service is Service.SDO:
                self._elsewhere[key] = claim.node is None or claim.message not in ("sdo_request", "sdo_response")

    def _other_sdo(self, key: int, frame: Frame) -> None:
        """Each further channel is followed apart, as if on its node's default ids."""
        claim = self.seen(key).claim
        if claim is None or claim.node is None:
            findings.NO_NODE_ID.instant(self, frame=frame)
            return
        channel = (claim.message or "").rpartition("_")[2]
        if channel not in self._channels:
            self._channels[channel] = Sdo(self, self._nodes, self._config.sdo_timeout, self._values.take)
        usual_id = (SDO_RESPONSES if claim.from_node else SDO_REQUESTS) + claim.node
        self._channels[channel].frame(replace(frame, id=usual_id))

    def _reset(self, node: Node, booted: bool = False) -> None:
        for sdo in self._channels.values():
            sdo.reset(node, booted)

    def _booted(self, node: Node, frame: Frame, application: bool) -> None:
        self._reset(node, booted=True)
        node.faults.keep()
        self._values.booted(node)
        if application:
            self._drive_pdos.booted(node)
        if node.device is not None:
            self.publish("canopen.device_boot", Payload(frame, node.id, 0, b"", details={"device": node.device}))

    def _move(self, old: Node, new: Node, frame: Frame) -> None:
        self._values.moved(old, new)
        self._network.moved(old)
        findings.MOVED.instant(self, node=new.id, frame=frame, old_id=old.id)
        details = {"device": new.device, "moved_from": old.id}
        self.publish("canopen.device", Payload(frame, new.id, new.values.get(PRODUCT, 0), b"", details=details))

    def _emergency(self, frame: Frame) -> None:
        self._emergencies.frame(self._nodes.hear(self._emitters[frame.id, frame.extended], frame), frame)

    def _short_time(self, frame: Frame) -> None:
        findings.SHORT_TIME.instant(self, frame=frame, length=len(frame.data))
