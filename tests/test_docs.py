"""The docs' examples, run as a reader would run them."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest

from busscope.engine.plugins import Plugins
from busscope.options import Options

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def pip(*arguments):
    command = [
        sys.executable,
        "-m",
        "pip",
        *map(str, arguments),
        "-q",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
    ]
    subprocess.run(command, check=True, capture_output=True)


def python(site, *arguments):
    environment = {**os.environ, "PYTHONPATH": str(site), "PYTHONUTF8": "1"}
    run = subprocess.run(
        [sys.executable, *arguments], env=environment, cwd=site.parent, capture_output=True, check=False
    )
    assert run.returncode == 0, run.stderr.decode()
    return run.stdout.decode()


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_python_and_sql_examples(page, cli, samples, tmp_path, monkeypatch):
    shutil.copytree(samples, tmp_path / "sample_logs")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in blocks(ROOT / page):
        if language == "python":
            exec(code, names)
        elif language == "sql":
            assert duckdb.sql(code).arrow().read_all().num_rows
        elif code.startswith("busscope batch"):
            assert cli(*shlex.split(code)[1:]).code == 0
    assert "result" in names


def test_the_example_plugin_installs_and_decodes(tmp_path):
    (_, project), (_, module), (_, test), *_ = blocks(ROOT / "docs" / "plugins.md")
    (source := tmp_path / "busscope-pump").mkdir()
    (source / "pyproject.toml").write_text(project, "utf-8")
    (source / "busscope_pump.py").write_text(module, "utf-8")
    pip("install", source, "--target", site := tmp_path / "site")
    (tmp_path / "pump.log").write_text("(1.0) can0 6E2#E8034100\n")
    assert "Example pump" in python(site, "-m", "busscope", "protocols")
    assert "pump  node 2  status  pressure=100 bar  temperature=25 °C" in python(
        site, "-m", "busscope", "dump", "pump.log"
    )
    python(site, "-c", test)


def test_a_wheel_works_outside_the_checkout(samples, tmp_path):
    pip("wheel", ROOT, "--wheel-dir", tmp_path)
    pip("install", next(tmp_path.glob("*.whl")), "--target", site := tmp_path / "site")
    shutil.copy(samples / "ioc002_short_circuit.log", tmp_path / "a.log")
    code = (
        "import busscope as b, busscope_plugins as p; print(b.__file__, p.__file__, b.analyze('a.log').events.kind[2])"
    )
    assert python(site, "-c", code).split() == [
        str(site / "busscope" / "__init__.py"),
        str(site / "busscope_plugins" / "__init__.py"),
        "overload",
    ]
    assert python(site, "-m", "busscope", "analyze", "a.log", "--html", "a.html").startswith("2 errors")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_project_files_are_valid(page, tmp_path):
    for link in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / link).exists(), link
    for language, text in blocks(page):
        if language == "toml" and not re.search(r"\[project|\.(dbc|eds|dcf)\b", text):
            (tmp_path / "p.toml").write_text(text, "utf-8")
            assert not Plugins(Options(config=tmp_path / "p.toml")).failures
