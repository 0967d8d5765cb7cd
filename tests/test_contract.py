"""What users' programs rely on. `contract.txt` may gain lines, and never lose or change one.

python -m tests.test_contract adds the lines for new public names.
"""

import dataclasses
import inspect
import re
from importlib import import_module
from pathlib import Path

import typer

from busscope.cli.app import build_app
from busscope.output.schemas import SCHEMAS
from busscope.registry import DISSECTORS, READERS, installed

CONTRACT = Path(__file__).with_name("contract.txt")
MODULES = ("busscope", "busscope.dissect", "busscope.dissect.testing", "busscope.sources")
OPAQUE = ("Context", "Array", "Story")


def arguments(name, function):
    """A line per argument, so that adding an optional one changes no line."""
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.name != "self" and not argument.name.startswith("_"):
            positional = argument.kind == argument.POSITIONAL_OR_KEYWORD
            required = argument.default is argument.empty and "VAR" not in argument.kind.name
            yield f"{name}({argument.name}){f' at {place}' * positional}{' required' * required}"


def members(name, thing):
    yield name
    if inspect.isfunction(thing):
        yield from arguments(name, thing)
    elif inspect.isclass(thing):
        own = [kind for kind in thing.__mro__ if kind.__module__.startswith("busscope")]
        names = {key for kind in own for key in (*vars(kind), *inspect.get_annotations(kind)) if key[0] != "_"}
        for kind in own:
            if "__init__" in vars(kind) and not dataclasses.is_dataclass(kind):
                names.update(re.findall(r"self\.([a-z]\w*)(?:: [^=]+)? = ", inspect.getsource(kind.__init__)))
        for key in names:
            member = getattr(thing, key, None)
            yield from members(f"{name}.{key}", getattr(member, "__func__", member) if callable(member) else None)
        if (
            own
            and inspect.isfunction(thing.__init__)
            and thing.__name__ not in ("Event", "Frames", "Timer", "Watchdog")
        ):
            yield from arguments(name, thing if dataclasses.is_dataclass(thing) else thing.__init__)


def surface():
    for module in map(import_module, MODULES):
        for name in module.__all__:
            yield from members(f"{module.__name__}.{name}", None if name in OPAQUE else getattr(module, name))
    yield from (f"keyword {name}" for name in import_module("busscope.api").Keywords.__annotations__)
    for name, command in typer.main.get_command(build_app()).commands.items():
        yield from (f"command {name} {flag}" for parameter in command.params for flag in parameter.opts)
    for table, schema in SCHEMAS.items():
        yield from (f"table {table} {n} {column.name} {column.type}" for n, column in enumerate(schema))
    yield from (f"format {name}" for name in installed(READERS).classes)
    for name, plugin in installed(DISSECTORS).classes.items():
        yield from (f"protocol {name} reports {kind}" for kind in plugin.kinds)
        yield from (f"protocol {name} finding {finding.name}" for finding in plugin.findings)
        yield from (f"protocol {name} option {key}" for key in plugin.options)


def test_nothing_public_is_lost():
    assert sorted(set(CONTRACT.read_text("utf-8").splitlines()) - set(surface())) == []


def test_everything_public_is_pinned():
    assert sorted(set(surface()) - set(CONTRACT.read_text("utf-8").splitlines())) == []


def test_every_event_kind_is_in_the_manual():
    manual = (CONTRACT.parent.parent / "docs" / "tables.md").read_text("utf-8")
    kinds = {kind for plugin in installed(DISSECTORS).classes.values() for kind in plugin.kinds}
    assert [kind for kind in kinds if f"`{kind}`" not in manual] == []


if __name__ == "__main__":
    lines = {*CONTRACT.read_text("utf-8").splitlines(), *surface()}
    CONTRACT.write_text("".join(f"{line}\n" for line in sorted(lines)), "utf-8")
