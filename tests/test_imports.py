"""The direction of imports, and what a small run may load."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def imports(folder):
    for path in sorted((ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = "." * node.level + (node.module or "")
                for alias in node.names:
                    is_module = ROOT.joinpath("analyzer", *module.split("."), f"{alias.name}.py").is_file()
                    yield path, f"{module}.{alias.name}" if is_module else module


def test_the_analyzer_imports_no_plugin():
    found = list(imports("analyzer"))
    assert len(found) > 500
    assert [(path, name) for path, name in found if name.startswith(("busscope_plugins", "."))] == []


def test_a_plugin_imports_only_the_sdk_and_itself():
    found = [(path, name) for path, name in imports("plugins") if name.startswith(("busscope", "."))]
    assert len(found) > 50
    for path, name in found:
        own = "busscope_plugins." + path.relative_to(ROOT / "plugins" / "busscope_plugins").parts[0]
        assert name == "busscope.dissect" or f"{name}.".startswith(f"{own}."), path


def test_the_sdk_knows_no_engine():
    found = list(imports("analyzer/busscope/dissect"))
    assert len(found) > 50
    assert [(path, name) for path, name in found if name.startswith("busscope.engine")] == []


def test_the_engine_knows_no_source_or_sink():
    outer = tuple(f"busscope.{name}" for name in ("sources", "findings", "output", "cli", "tui", "live", "fleet"))
    assert [(path, name) for path, name in imports("analyzer/busscope/engine") if name.startswith(outer)] == []


@pytest.mark.parametrize(
    ("package", "above"), [("findings", ("sources", "output", "tui", "live")), ("output", ("tui", "live"))]
)
def test_what_is_shared_knows_none_of_its_users(package, above):
    outer = tuple(f"busscope.{name}" for name in (*above, "cli", "fleet"))
    assert [(path, name) for path, name in imports(f"analyzer/busscope/{package}") if name.startswith(outer)] == []


@pytest.mark.parametrize("package", ["tui", "output", "findings"])
def test_no_imports_go_round_in_a_circle(package):
    """Those for type checking count too."""
    needs = {}
    for path, name in imports(f"analyzer/busscope/{package}"):
        module = ".".join(path.relative_to(ROOT / "analyzer").with_suffix("").parts).removesuffix(".__init__")
        needs.setdefault(module, set()).add(name)
    assert len(needs) > 1
    TopologicalSorter(needs).prepare()


def test_sources_import_downwards_and_no_format_imports_another():
    layers = ["builder", "bus_errors", "text.decoding", "reader", "binary", "text", "recognition", "io", "serial"]
    layers += ["formats", "messages", "readings", "recording", "__init__"]

    def place(parts):
        layer = ".".join(parts[:2]) if ".".join(parts[:2]) in layers else parts[0]
        return layers.index(layer), parts[1] if layer == "formats" else ""

    folder, count = ROOT / "analyzer" / "busscope" / "sources", 0
    for path in folder.rglob("*.py"):
        own = place(path.relative_to(folder).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("busscope.sources"):
                for alias in node.names:
                    other, count = place([*node.module.split(".")[2:], alias.name]), count + 1
                    assert other == own or other[0] < own[0], (path, node.module)
    assert count > 200


def test_a_small_analysis_loads_no_heavy_library(samples):
    code = (
        "import sys\nfrom busscope.cli import main\ntry: main(['analyze', sys.argv[1]])\nfinally: "
        "print(sorted({'pandas', 'pyarrow', 'llvmlite', 'can', 'cantools', 'canopen', 'textual'} & set(sys.modules)))"
    )
    run = subprocess.run([sys.executable, "-c", code, samples / "mixed_machine.log"], capture_output=True, check=True)
    assert run.stdout.splitlines()[-1] == b"[]"


def test_a_database_loads_without_python_can_and_leaves_cantools_whole(samples, tmp_path):
    (tmp_path / "a.dbc").write_text('VERSION ""\nBO_ 1 M: 1 E\n')
    code = (
        "import sys, busscope\nbusscope.analyze(sys.argv[1], dbc=sys.argv[2])\nprint('can' in sys.modules)\n"
        "import cantools as c\nprint(c.tester.Tester.__name__, c.database.load_file(sys.argv[2]).messages[0].name)"
    )
    command = [sys.executable, "-c", code, samples / "ioc002_healthy.log", tmp_path / "a.dbc"]
    assert subprocess.run(command, capture_output=True, check=True).stdout.split() == [b"False", b"Tester", b"M"]


def test_no_plugin_has_an_import_circle():
    """Imports under TYPE_CHECKING count too."""
    root, graph = ROOT / "plugins", {}
    for path in root.rglob("*.py"):
        module = ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
        graph[module] = set()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("busscope_plugins"):
                for alias in node.names:
                    inner = root.joinpath(*node.module.split("."), alias.name)
                    is_module = inner.is_dir() or inner.with_suffix(".py").exists()
                    graph[module].add(f"{node.module}.{alias.name}" if is_module else node.module)
    assert sum(map(len, graph.values())) > 50
    TopologicalSorter(graph).prepare()
