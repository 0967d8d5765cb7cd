"""busscope protocols"""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from busscope.errors import ConfigError
from busscope.registry import DISSECTORS, READERS, installed

if TYPE_CHECKING:
    from busscope.dissect import Dissector, Field, Finding


def command(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Describe this protocol in full.")] = None,
) -> None:
    """List the installed protocols, or one protocol's messages, fields, options and findings."""
    dissectors, readers = installed(DISSECTORS), installed(READERS)
    if name is None:
        _section("Protocols", [(name, found.title) for name, found in dissectors.classes.items()], first=True)
        _section("Log formats", [(name, reader.title) for name, reader in readers.classes.items()])
        _section("Failed to load", list((dissectors.failures | readers.failures).items()))
        print("\n`busscope protocols NAME` lists a protocol's messages, fields, options and findings.")
    elif name in dissectors.classes:
        _describe(dissectors.classes[name])
    else:
        why = dissectors.failures.get(name, f"the protocols are {', '.join(dissectors.classes)}")
        raise ConfigError(f"no protocol {name!r}: {why}")


def _describe(dissector: "type[Dissector]") -> None:
    print(f"{dissector.name}: {dissector.title}")
    if dissector.node_meaning:
        print(f"node is {dissector.node_meaning}")
    _section("Kinds of finding", list(dissector.kinds.items()))
    _section("Findings", [(f"{dissector.name}.{each.name}", *_finding(each)) for each in _findings(dissector)])
    if dissector.name == "can":
        from busscope.dissect import Finding
        from busscope.engine.judging import findings

        _section(
            "Findings about the whole bus", [(f"bus.{each.name}", *_finding(each)) for each in Finding.all_in(findings)]
        )
    _section("Project file", list(dissector.options.items()))
    if dissector.layouts:
        print("\nMessages (position is byte.bit, from 0)")
    for layout in dissector.layouts:
        print(f"  {layout.name}: {layout.about}" if layout.about else f"  {layout.name}")
        _rows(list(map(_field, layout.fields)), indent=4)


def _findings(dissector: "type[Dissector]") -> "list[Finding]":
    """Its own, and those that the SDK's watchdogs, exchanges and fail-safes make for it."""
    from busscope.dissect import exchange, failsafe, watchdog

    gaps = (watchdog.overdue_findings(kind)[0] for kind in ("heartbeat_lost", "cycle_gap"))
    shared = [each for each in (*gaps, exchange.TIMEOUT, failsafe.SAFE_STATE) if each.kind in dissector.kinds]
    return list({each.name: each for each in (*shared, *dissector.findings)}.values())


def _finding(finding: "Finding") -> tuple[str, ...]:
    return finding.kind, finding.severity, finding.about.partition("\n")[0]


def _field(field: "Field") -> tuple[str, ...]:
    kind = "float" if field.floating else "int" if field.signed else "uint"
    position = str(field.byte) if field.bit is None else f"{field.byte}.{field.bit}"
    meaning = [f"x {field.scale:g}"] if field.scale != 1 else []
    meaning += [f"{field.offset:+g}"] if field.offset else []
    meaning += [field.unit] if field.unit else []
    meaning += [f"when {field.when[0]} selects it"] if field.when else []
    labels = [f"{raw}={label}" for raw, label in field.labels.items()]
    meaning += [", ".join(labels[:6]) + (", ..." if len(labels) > 6 else "")] if labels else []
    return field.name, position, f"{kind}{field.bits}{' big-endian' * field.big_endian}", " ".join(meaning)


def _section(title: str, rows: Sequence[Iterable[str]], *, first: bool = False) -> None:
    if rows:
        print(title if first else f"\n{title}")
        _rows(rows, indent=2)


def _rows(rows: Sequence[Iterable[str]], indent: int) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(" " * indent + "  ".join(map(str.ljust, row, widths)).rstrip())
