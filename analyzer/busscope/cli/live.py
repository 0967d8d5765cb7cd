"""busscope live"""

import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from busscope.cli.progress import discard_output, quiet_on_closed_pipe
from busscope.cli.shared import After, Before, flag, with_options
from busscope.errors import ConfigError
from busscope.options import Options
from busscope.processes import stopping_on_signals
from busscope.words import counted, printable

if TYPE_CHECKING:
    from busscope.live.keeper import Keeper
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
    trigger: Annotated[
        str | None,
        flag("--trigger", "warning|error|EXPR", "Record only numbered clips, around each such finding or match."),
    ] = None,
    before: Before = None,
    after: After = None,
    rotate: Annotated[
        str | None, flag("--rotate", "SIZE|TIME", "Record in numbered pieces of at most, say, 100MB or 1h.")
    ] = None,
    keep: Annotated[int | None, flag("--keep", "N", "Keep only the newest N pieces or clips.")] = None,
    output: Annotated[Path | None, flag("--output", "DIR", "Write the tables when the run ends.", "-o")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier recording or results.")] = False,
    duration: Annotated[float | None, flag("--duration", "SECONDS", "Stop after this long.")] = None,
    no_tui: Annotated[bool, typer.Option("--no-tui", help="Print findings as they happen instead.")] = False,
) -> None:
    """Watch a live bus, a serial port or a replayed log. busscope never sends a frame."""
    from busscope.live.setup import Run, open_session

    buses = (interface, channel or (), bus_option or (), can_config, can_context, serial or (), replay or (), speed)
    run = Run(*buses, record, output, overwrite, duration, trigger, before, after, rotate, keep)
    with open_session(run, options, _announce) as session:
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
    if session.keeper and (trigger or rotate):
        _list_files(session.keeper)


def _list_files(keeper: "Keeper") -> None:
    for note in keeper.notes():
        _say(f"note: {note}")
    if names := [str(file) for file in keeper.files]:
        listed = names if len(names) <= 4 else [names[0], "…", names[-1]]
        _say(f"Recorded {counted(len(names), 'file')}: {', '.join(listed)}")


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
        if session.keeper:
            session.keeper.say = _say
        _say(f"Listening on {', '.join(log['name'] for log in session.source.describe())}; Ctrl-C ends.")
        for part in session:
            try:
                ticker.show(part.events)
            except OSError as error:  # whatever became of the output, the files must end in order
                discard_output()
                session.stop()
                if not isinstance(error, BrokenPipeError):
                    _say(f"Stopping, since the output cannot be written: {error.strerror or error}")
