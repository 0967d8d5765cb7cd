"""What the user and other plugins say about nodes: EDS and DCF files, the project file, and offered dictionaries."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from busscope.dissect import MS, ConfigError, Setup
from busscope_plugins.canopen.eds import read_eds
from busscope_plugins.canopen.messages import NODES
from busscope_plugins.canopen.objects import (
    COMMUNICATION,
    PRODUCT,
    TYPES,
    VENDOR,
    Dictionary,
    standard,
)

Offer = Mapping[str, Any]
_OFFERED = ("name", "unit", "scale", "labels", "signal", "hexadecimal", "node_id")


class Config:
    def __init__(self, setup: Setup) -> None:
        self.note = setup.note
        self._offers: Sequence[Offer] = setup.offers("canopen.devices")
        self.sdo_timeout = setup.section.integer("sdo_timeout_ms", 1000, low=1, high=3_600_000) * MS
        self._nodes: dict[tuple[str | None, int], Dictionary] = {}
        for section in setup.section.tables("nodes"):
            section.require("id")
            node, files = section.integer("id", 0, low=1, high=127), section.paths("eds")
            place = section.text("channel", None), node
            if len(files) > 1:
                section.fail("eds", "a node has one EDS or DCF file")
            if place in self._nodes:
                section.fail("id", f"node {node} is described twice")
            path = setup.eds.get(node) or (files[0] if files else None)
            dictionary = self._nodes[place] = read_eds(path, node, setup.note) if path else Dictionary()
            dictionary.name = section.text("name", dictionary.name)
            dictionary.heartbeat = section.integer("heartbeat_ms", dictionary.heartbeat, high=0xFFFF)
        for node, path in setup.eds.items():
            if node not in NODES:
                raise ConfigError(f"{path}: a CANopen node id is 1 to 127, not {node}")
            if (None, node) not in self._nodes:
                self._nodes[None, node] = read_eds(path, node, setup.note)

    def declared(self, channel: str) -> list[int]:
        """The nodes that the user or a plugin says are on the channel."""
        places = [*self._nodes, *(place for offer in self._offers for place in offer.get("nodes", ()))]
        return sorted({node for where, node in places if where in (None, channel)})

    def dictionary(self, channel: str, node: int) -> Dictionary:
        return self._nodes.get((channel, node)) or self._nodes.get((None, node)) or Dictionary()

    def offer_naming(self, channel: str, node: int) -> Offer | None:
        places = {(channel, node), (None, node)}
        return next((offer for offer in self._offers if places & set(map(tuple, offer.get("nodes", ())))), None)

    def offer_matching(self, values: Mapping[int, int]) -> Offer | None:
        for offer in self._offers:
            for vendor, product in offer.get("identities", ()):
                if values.get(PRODUCT) == product and values.get(VENDOR, vendor) == vendor:
                    return offer
        return None


def read_offer(offer: Offer, node: int) -> Dictionary:
    dictionary = Dictionary(offer.get("name"))
    objects = offer.get("objects", {})
    for (index, sub), about in (objects() if callable(objects) else objects).items():
        key = index << 8 | sub
        if "default" in about and key in COMMUNICATION and isinstance(about["default"], int):
            dictionary.values[key] = about["default"] + (node if about.get("add_node") else 0)
        changes = {name: about[name] for name in _OFFERED if name in about}
        if "types" in about:
            changes["types"] = {value: TYPES[name] for value, name in about["types"].items()}
            changes["typed"] = tuple(index << 8 | sub for index, sub in about["of"])
        if "type" in about:
            changes["type"] = TYPES[about["type"]]
        if changes:
            dictionary.entries[key] = replace(standard(key), **changes, setting=about.get("setting", True))
    return dictionary
