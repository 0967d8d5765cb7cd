"""From what the user asked for to a session. All is checked, and every name reserved, before a port is opened."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from busscope.analysis import inputs_of, new_engine, read_filter, read_options
from busscope.engine.core import Engine
from busscope.engine.plugins import Plugins
from busscope.errors import ConfigError
from busscope.live.can_port import can_ports
from busscope.live.capture import Capture
from busscope.live.keeper import Keeper
from busscope.live.pieces import Limits, Pieces
from busscope.live.port import Port
from busscope.live.recorder import Recorder, Target
from busscope.live.replay import Replay
from busscope.live.serial_port import SerialPort
from busscope.live.session import Session
from busscope.live.source import LiveSource
from busscope.options import Options
from busscope.output.folder import FolderWriter
from busscope.output.logs.windows import margins
from busscope.quantities import size_or_time
from busscope.sources.recording import Recording

_LONGEST_CLIP = 100_000_000
"""In bytes. A trigger that never stops firing goes on in the next file, so that `--keep` bounds the disk."""


@dataclass(frozen=True, slots=True)
class Run:
    """The options of `busscope live`, each named after its flag."""

    interface: str | None = None
    channel: Sequence[str] = ()
    bus_option: Sequence[str] = ()
    can_config: Path | None = None
    can_context: str | None = None
    serial: Sequence[str] = ()
    replay: Sequence[str] = ()
    speed: float = 1.0
    record: Path | None = None
    output: Path | None = None
    overwrite: bool = False
    duration: float | None = None
    trigger: str | None = None
    before: object = None
    after: object = None
    rotate: object = None
    keep: int | None = None

    def __post_init__(self) -> None:
        numbered = self.trigger is not None or self.rotate is not None
        if self.replay and (self.names_can or self.serial):
            raise ConfigError("--replay stands in for the buses; leave out -i, -c and --serial")
        if not (self.speed >= 0 and (self.duration is None or self.duration > 0)):
            raise ConfigError("--speed and --duration must be positive")
        if self.record and self.record.resolve() in {Path(log).resolve() for log in self.replay}:
            raise ConfigError(f"{self.record}: cannot record over the log being replayed")
        if numbered and not self.record:
            raise ConfigError("--trigger and --rotate need --record FILE, beside which the numbered files go")
        if self.trigger is None and (self.before, self.after) != (None, None):
            raise ConfigError("--before and --after need --trigger")
        if self.keep is not None and not (numbered and self.keep >= 1):
            raise ConfigError("--keep needs --rotate or --trigger, and must be at least 1")

    @property
    def names_can(self) -> bool:
        return bool(self.interface or self.channel or self.bus_option or self.can_config or self.can_context)


@contextmanager
def open_session(run: Run, options: Options, announce: Callable[[list[Port]], None]) -> Iterator[Session]:
    """`announce` is given the CAN ports just before they are opened, and may raise to stop that."""
    narrow, plugins = read_filter(options.filter), Plugins(options)
    ports: list[Port] = []
    if run.names_can or not (run.serial or run.replay):
        bitrates: dict[str | None, int | None] = dict([(None, options.bitrate), *plugins.bitrates.items()])
        ports += can_ports(run.interface, run.channel, run.bus_option, bitrates, run.can_config, run.can_context)
    serial_ports = [SerialPort(spec, plugins.trusted) for spec in run.serial]
    engine, inputs = new_engine(plugins, options), inputs_of([*run.replay, run.can_config], options, plugins)

    with ExitStack() as stack:
        writer = keeper = None
        if run.output:
            writer = stack.enter_context(
                FolderWriter(
                    run.output, overwrite=run.overwrite, narrow=narrow, inputs=inputs, irreplaceable=not run.replay
                )
            )
        if run.record:
            names = [port.name for port in serial_ports]
            target = Target(run.record, names, bool(ports or run.replay), run.overwrite, inputs)
            keeper = _keeper(run, target, engine, options, stack)
        source: LiveSource
        if run.replay:
            reading = replace(read_options(options, plugins), batch_frames=16_384)
            source = Replay(Recording(run.replay, reading), run.speed)
        else:
            announce(ports)
            source = Capture([*ports, *serial_ports])
        stack.callback(source.close)
        engine.start_of = source.start_of
        yield Session(source, engine, narrow, keeper, writer, run.duration)


def _keeper(run: Run, target: Target, engine: Engine, options: Options, stack: ExitStack) -> Keeper:
    size, span = (None, None) if run.rotate is None else size_or_time("--rotate", run.rotate)
    if run.trigger is not None:
        from busscope.live.clips import Clips
        from busscope.live.trigger import Trigger

        trigger, around = Trigger(run.trigger, engine, read_filter(options.filter)), margins(run.before, run.after)
        pieces = stack.enter_context(Pieces(target, Limits(size or _LONGEST_CLIP, span, run.keep)))
        return Clips(pieces, trigger, engine, *around)
    if run.rotate is not None:
        return stack.enter_context(Pieces(target, Limits(size, span, run.keep)))
    return stack.enter_context(Recorder.of(target))
