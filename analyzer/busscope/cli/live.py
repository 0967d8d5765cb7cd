"""busscope live"""

import sys
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from busscope.cli.progress import discard_output, quiet_on_closed_pipe
from busscope.cli.shared import flag, with_options
from busscope.errors import ConfigError
from busscope.options import Options
from busscope.processes import stopping_on_signals
from busscope.words import printable

if TYPE_CHECKING:
    from busscope.live.port import Port
    from busscope.live.session import Session


@with_options
def command(
    options: Options,
    interface: Annotated[
        str | None, flag("--interface", "NAME", "A python-can interface: socketcan, pcan, slcan, kvaser, ...", "-i")
    ] = None,
    channel: Annotated[list[str] | None, flag("--channel", "NAME", "Its channel. Repeatable.", "-c")] = None,
    bus_option: Annotated[
        list[str] | None, flag("--bus-option", "KEY=VALUE", "An option of the interface, as in fd=true.", "-O")
    ] = None,
    can_config: Annotated[Path | None, flag("--can-config", "FILE", "A python-can configuration file.")] = None,
    can_context: Annotated[str | None, flag("--can-context", "NAME", "The section of that file to use.")] = None,
    serial: Annotated[
        list[str] | None, flag("--serial", "PORT[,BAUD[,8N1]]", "A serial port (default 9600,8N1). Repeatable.")
    ] = None,
    replay: Annotated[list[str] | None, flag("--replay", "LOG", "Play a log instead of opening a bus.")] = None,
    speed: Annotated[float, flag("--speed", "FACTOR", "Replay this much faster; 0 is as fast as possible.")] = 1.0,
    record: Annotated[Path | None, flag("--record", "FILE", "Write every frame to a .log, .asc or .blf file.")] = None,
    output: Annotated[Path | None, flag("--output", "DIR", "Write the tables when the run ends.", "-o")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier recording or results.")] = False,
    duration: Annotated[float | None, flag("--duration", "SECONDS", "Stop after this long.")] = None,
    no_tui: Annotated[bool, typer.Option("--no-tui", help="Print findings as they happen instead.")] = False,
) -> None:
    """Watch a live bus, a serial port or a replayed log. busscope never sends a frame."""
    from busscope.analysis import inputs_of, read_filter, read_options
    from busscope.engine.core import Engine
    from busscope.engine.plugins import Plugins
    from busscope.live.can_port import can_ports
    from busscope.live.capture import Capture
    from busscope.live.recorder import Recorder
    from busscope.live.replay import Replay
    from busscope.live.serial_port import SerialPort
    from busscope.live.session import Session
    from busscope.live.source import LiveSource
    from busscope.output.folder import FolderWriter
    from busscope.sources.recording import Recording

    names_can = bool(interface or channel or bus_option or can_config or can_context)
    if replay and (names_can or serial):
        raise ConfigError("--replay stands in for the buses; leave out -i, -c and --serial")
    if not (speed >= 0 and (duration is None or duration > 0)):
        raise ConfigError("--speed and --duration must be positive")
    if record and record.resolve() in {Path(log).resolve() for log in replay or ()}:
        raise ConfigError(f"{record}: cannot record over the log being replayed")
    narrow, plugins = read_filter(options.filter), Plugins(options)
    ports: list[Port] = []
    if names_can or not (serial or replay):
        bitrates: dict[str | None, int | None] = dict([(None, options.bitrate), *plugins.bitrates.items()])
        ports += can_ports(interface, channel or (), bus_option or (), bitrates, can_config, can_context)
    serial_ports = [SerialPort(spec, plugins.trusted) for spec in serial or ()]

    with ExitStack() as stack:
        inputs = inputs_of([*(replay or ()), can_config], options, plugins)
        writer = recorder = None
        if output:
            writer = FolderWriter(output, overwrite=overwrite, narrow=narrow, inputs=inputs, irreplaceable=not replay)
            stack.enter_context(writer)
        if record:
            names = [port.name for port in serial_ports]
            recorder = Recorder(record, names, has_can=bool(ports or replay), overwrite=overwrite, inputs=inputs)
            stack.enter_context(recorder)
        source: LiveSource
        if replay:
            source = Replay(Recording(replay, replace(read_options(options, plugins), batch_frames=16_384)), speed)
        else:
            _announce(ports)
            source = Capture([*ports, *serial_ports])
        stack.callback(source.close)
        engine = Engine(plugins)
        engine.start_of = source.start_of
        session = Session(source, engine, narrow, recorder, writer, duration)
        if no_tui or not sys.stdout.isatty():
            _print_findings(session)
        else:
            from busscope.live.screen import show

            show(session, options.filter)
    if session.summary:
        from busscope.output.report import print_report

        with quiet_on_closed_pipe():
            print()
            print_report(session.summary)


def _say(text: str) -> None:
    with suppress(OSError):  # a closed terminal must not cost the recording
        print(printable(text), file=sys.stderr, flush=True)


def _announce(ports: "list[Port]") -> None:
    """Say how each adapter will join its bus, and let a person stop one that could disturb it."""
    for port in ports:
        _say(f"Opening {port.plan}.")
    if not (risky := ", ".join(port.name for port in ports if port.risky)):
        return
    _say(f"Warning: {risky} may join the bus actively, and a wrong bit rate can stop the machine. Give --bitrate.")
    if sys.stdin and sys.stdin.isatty():
        print("Join anyway? [y/N] ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise ConfigError(f"{risky} was not opened; give the bus's bit rate, as in --bitrate 250000")


def _print_findings(session: "Session") -> None:
    from busscope.live.ticker import Ticker

    ticker = Ticker(session)
    with stopping_on_signals(session.stop):
        for doubt in session.source.doubts():
            _say(f"{doubt}.")
        session.source.on_hint = lambda hint: _say(f"{hint}.")
        _say(f"Listening on {', '.join(log['name'] for log in session.source.describe())}; Ctrl-C ends.")
        for part in session:
            try:
                ticker.show(part.events)
            except BrokenPipeError:
                discard_output()
                session.stop()
