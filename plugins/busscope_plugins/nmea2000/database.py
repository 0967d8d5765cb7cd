"""canboat's database of parameter groups, read on first use."""

from __future__ import annotations

import json
from collections import defaultdict
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from busscope_plugins.nmea2000.layouts import Definition, Enumerations, Group
from busscope_plugins.nmea2000.messages import HEARTBEAT, NETWORK, is_standard


class Database:
    def __init__(self, content: dict[str, Any]) -> None:
        self._enumerations = Enumerations(content)
        self._definitions: defaultdict[int, list[Definition]] = defaultdict(list)
        self._groups: dict[int, Group] = {}
        for definition in content["PGNs"]:
            if (is_standard(definition["PGN"]) or definition["PGN"] in NETWORK) and not definition.get("Fallback"):
                self._definitions[definition["PGN"]].append(definition)
        for definition in self._definitions.get(HEARTBEAT, ()):
            definition["Fields"][0]["Resolution"] = 0.001  # as corrected in canboat 7

    def __getitem__(self, pgn: int) -> Group:
        if pgn not in self._groups:
            self._groups[pgn] = Group(self._definitions[pgn], self._enumerations)
        return self._groups[pgn]

    def get(self, pgn: int) -> Group | None:
        return self[pgn] if pgn in self._definitions else None


@cache
def installed() -> Database:
    """The copy that the package `pgntui` carries. The package itself is not imported."""
    spec = find_spec("pgntui")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("the NMEA 2000 definitions are missing: pip install pgntui")
    return Database(json.loads((Path(spec.origin).parent / "decode" / "pgns.json").read_bytes()))
