"""What is known of each module."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from busscope.dissect import MS, Event, Frame, History, Tracker
from busscope_plugins.ccon.arrangement import Shape
from busscope_plugins.ccon.config import Declared
from busscope_plugins.ccon.messages import IO_NAMES, KINDS, MODELS, Io, bits

_DO, _DI = ([f"{name}_{n}" for n in range(256)] for name in ("do", "di"))


@dataclass(slots=True, eq=False)
class Levels:
    """The DO or DI channels as they stand in the `states` table."""

    variables: list[str]
    value: int | None = None
    channels: int = 0
    inferred: bool = False
    rests_on: Event | None = None
    changes: int = 0


@dataclass(slots=True, eq=False)
class Module:
    """A node id. Settings are None until the log or the project file gives them."""

    node: int
    shape: Shape = field(default_factory=Shape)
    model: str | None = None
    timeout: int | None = None
    safe_value: int | None = None
    power_on_value: int | None = None
    paired: bool | None = None
    outlasts_default: bool = False
    """It kept driving its outputs past the default timeout."""
    heard_at: int | None = None
    """When it first sent something other than an id check."""
    has_booted: bool = False
    boot: Event | None = None
    """Its `restart`, while it is booting."""
    conflict: Event | None = None
    halted: Event | None = None
    """The `safe_state` that an id conflict put it in."""
    written: int | None = None
    """The latest DO value sent to it."""
    write: Frame | None = None
    """The first write of that value that was answered."""
    outputs: Levels = field(default_factory=lambda: Levels(_DO))
    inputs: Levels = field(default_factory=lambda: Levels(_DI))
    wrong_lengths: set[int] = field(default_factory=set)
    """The I/O types whose latest data had the wrong length."""

    @property
    def heard(self) -> bool:
        return self.heard_at is not None

    @property
    def has_outputs(self) -> bool | None:
        shape = self.shape
        if shape.counts:
            return any(shape.channels(kind) for kind in (Io.DO, Io.AO, Io.PWM))
        if shape.size(Io.DO) or self.safe_value is not None:
            return True
        return False if shape.size(Io.DI) == 2 else None  # sixteen inputs make it a CAN-2053

    def spell(self, outputs: int) -> str:
        """A DO value with as many digits as the module has channels for."""
        size = max(self.shape.size(Io.DO) or 1, (outputs.bit_length() + 7) // 8)
        return bits(outputs.to_bytes(size, "little"))


class Modules:
    """The modules of one channel, with their rows in the `nodes` and `states` tables."""

    def __init__(self, tracker: Tracker, declared: Mapping[int, Declared]) -> None:
        self._tracker = tracker
        self._declared = declared
        self._modules: dict[int, Module] = {}
        self.shapes: History[int, Shape] = History(tracker)
        for node, entry in declared.items():
            if entry.model:
                self.shapes.set(node, Shape(MODELS[entry.model]))

    def __iter__(self) -> Iterator[Module]:
        return iter(self._modules.values())

    def __getitem__(self, node: int) -> Module:
        if (module := self._modules.get(node)) is None:
            module = self._modules[node] = Module(node)
            if entry := self._declared.get(node):
                self._declare(module, entry)
        return module

    def _declare(self, module: Module, entry: Declared) -> None:
        module.timeout, module.paired = entry.timeout, entry.paired
        module.safe_value, module.power_on_value = entry.safe_value, entry.power_on_value
        self._tracker.device(module.node).name = entry.name
        if entry.model:
            self.set_model(module, entry.model)
        self.note(
            module,
            heartbeat_timeout_ms=entry.timeout and entry.timeout // MS,
            safe_value=entry.safe_value,
            power_on_value=entry.power_on_value,
        )

    def note(self, module: Module, **details: object) -> None:
        known = {key: value for key, value in details.items() if value is not None}
        self._tracker.device(module.node).details.update(known)

    def set_model(self, module: Module, model: str | None, name: str = "") -> None:
        """`model` is None for a module that gives a `name` the manual does not have."""
        module.model = model
        if not (module.node in self._declared and self._declared[module.node].name):
            self._tracker.device(module.node).name = model or name or None
        if model:
            self.note(module, model=model)
            self.set_counts(module, MODELS[model])

    def set_counts(self, module: Module, counts: tuple[int, ...]) -> None:
        self.reshape(module, module.shape._replace(counts=counts))
        self.note(module, channels={IO_NAMES[kind]: n for kind, n in zip(KINDS, counts, strict=True) if n})

    def reshape(self, module: Module, shape: Shape) -> None:
        if shape != module.shape:
            module.shape = shape
            self.shapes.set(module.node, shape)

    def running(self, module: Module) -> None:
        if not (module.boot or module.halted):
            self._tracker.state(module.node, "mode", "paired" if module.paired else "operational", inferred=True)

    def show(
        self,
        module: Module,
        levels: Levels,
        value: int | None,
        channels: int,
        *,
        inferred: bool = False,
        time: int | None = None,
        rests_on: Event | None = None,
    ) -> None:
        """Put the module's inputs or outputs into the `states` table; None ends their spans."""
        state, node = self._tracker.state, module.node
        if (
            value is not None
            and levels.value is not None
            and (levels.inferred, levels.channels, levels.rests_on) == (inferred, channels, rests_on)
        ):
            moved = value ^ levels.value
        else:
            for variable in levels.variables[0 if value is None else channels : levels.channels]:
                state(node, variable, None, time=time)
            moved = 0 if value is None else -1
        moved &= (1 << channels) - 1
        while moved:
            n = (moved & -moved).bit_length() - 1
            state(
                node, levels.variables[n], "01"[(value or 0) >> n & 1], inferred=inferred, time=time, rests_on=rests_on
            )
            moved &= moved - 1
        levels.changes += value != levels.value
        levels.value, levels.channels, levels.inferred, levels.rests_on = value, channels, inferred, rests_on

    def infer_outputs(
        self, module: Module, value: int | None, time: int | None = None, rests_on: Event | None = None
    ) -> None:
        """The outputs take a stored value, which is 0 by default."""
        channels = module.shape.channels(Io.DO) or module.outputs.channels or 8 * (module.shape.size(Io.DO) or 0)
        self.show(module, module.outputs, value or 0, channels, inferred=True, time=time, rests_on=rests_on)
