"""The manual's examples, run as a reader would run them. CONTRIBUTING.md says how they are written."""

import contextlib
import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import duckdb
import pytest
import typer
from hatchling.build import build_wheel

import busscope
from busscope import registry
from busscope.cli.app import build_app
from busscope.engine.plugins import Plugins
from busscope.options import Options
from docs import reference

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "sample_logs" / "README.md"]
PAGES += sorted((ROOT / "docs").rglob("*.md"))
WRITTEN = [page for page in PAGES if page not in reference.pages()]


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.relative_to(ROOT).as_posix())


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)


def python(site, *arguments):
    environment = {**os.environ, "PYTHONPATH": str(site), "PYTHONUTF8": "1"}
    run = subprocess.run(
        [sys.executable, *arguments], env=environment, cwd=site.parent, capture_output=True, check=False
    )
    assert run.returncode == 0, run.stderr.decode()
    return run.stdout.decode()


def forget_plugins():
    registry._points.cache_clear()
    registry.installed.cache_clear()


def fits(shown, printed):
    pattern = ".*".join(re.escape(" ".join(part.split())) for part in shown.split("..."))
    return re.fullmatch(pattern, " ".join(printed.split()))


class Reader:
    """Follows a page in the current folder."""

    def __init__(self, cli, monkeypatch):
        self.cli, self.monkeypatch, self.names, self.status = cli, monkeypatch, {}, 0

    def follow(self, language, text):
        if file := re.match(r"# ([\w/-]+\.\w+)\n", text):
            Path(file[1]).parent.mkdir(exist_ok=True)
            Path(file[1]).write_text(text, "utf-8")
        elif language == "console":
            for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE):
                printed = self.type(*shlex.split(command))
                assert fits(shown, printed), f"$ {command}\n{printed}"
            assert self.status == 0
        elif language == "python":
            exec(text, self.names)
        elif language == "sql":
            assert duckdb.sql(text).arrow().read_all().num_rows

    def type(self, program, *arguments):
        status, self.status = self.status, 0
        if (program, *arguments) == ("echo", "$?"):
            return str(status)
        assert status == 0
        if program == "pip":
            self.install(arguments[-1])
            return ""
        assert program == "busscope"
        with contextlib.redirect_stderr(sys.stdout):
            run = self.cli(*arguments)
        self.status = run.code
        return run.out

    def install(self, folder):
        """As pip would, but in this process, which saves seconds."""
        with contextlib.chdir(folder):
            shutil.unpack_archive(build_wheel("."), "site", "zip")
        self.monkeypatch.syspath_prepend(Path(folder, "site").absolute())
        forget_plugins()


@each([page for page in WRITTEN if "console" in dict(blocks(page))])
def test_the_examples_do_what_they_say(page, cli, samples, tmp_path, monkeypatch, request):
    request.addfinalizer(forget_plugins)
    shutil.copytree(samples, tmp_path / "sample_logs")
    monkeypatch.chdir(tmp_path)
    reader = Reader(cli, monkeypatch)
    for language, text in blocks(page):
        reader.follow(language, text)


def test_commands_that_cannot_run_here_have_valid_options():
    commands = typer.main.get_command(build_app()).commands
    lines = [line for page in PAGES for line in re.findall(r"^ {4}busscope (.*)", page.read_text("utf-8"), re.M)]
    assert len(lines) > 40
    for line in lines:
        name, *arguments = shlex.split(line.replace("\\", "/"), comments=True)
        commands[name].make_context(name, list(arguments))
        for path in re.findall(r"sample_logs/\S+", " ".join(arguments)):
            assert (ROOT / path).exists(), line


def test_each_example_of_a_filter_picks_some_rows_and_not_all(samples):
    log = samples / "mixed_machine.log"
    whole = busscope.analyze(log)
    for text in dict(blocks(ROOT / "docs" / "commands.md"))["filter"].splitlines():
        table = "events" if text.startswith("severity") else "frames"
        assert 0 < busscope.analyze(log, filter=text).arrow(table).num_rows < whole.arrow(table).num_rows, text


@each(PAGES)
def test_links_lead_somewhere_and_project_files_are_valid(page, tmp_path):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
    for language, text in blocks(page):
        if language == "toml" and not re.search(r"\[project|\.(dbc|eds|dcf)\b", text):
            (tmp_path / "p.toml").write_text(text, "utf-8")
            assert not Plugins(Options(config=tmp_path / "p.toml")).failures


def test_every_page_is_linked_from_another():
    linked = {(page.parent / path).resolve() for page in PAGES for path in re.findall(r"\]\(([^)#]+)", prose(page))}
    assert [page.name for page in PAGES[1:] if page.resolve() not in linked] == []


def test_no_page_repeats_a_passage_of_another():
    pages = defaultdict(set)
    for page in WRITTEN:
        words = re.findall(r"\w+", re.sub(r"^ {4}.*|\]\(.*?\)", "", prose(page).lower(), flags=re.MULTILINE))
        for start in range(len(words) - 20):
            pages[" ".join(words[start : start + 20])].add(page.name)
    assert {passage: names for passage, names in pages.items() if len(names) > 1} == {}


def test_the_references_are_current_and_describe_every_name():
    for path, text in reference.pages().items():
        assert re.findall(rf".*\n.*{re.escape(reference.MISSING)}", text) == []
        assert path.read_text("utf-8") == text, "run python -m docs.reference"


def test_the_api_has_docstrings():
    things = [getattr(busscope, name) for name in busscope.__all__]
    members = [each for kind in filter(inspect.isclass, things) for key, each in vars(kind).items() if key[0] != "_"]
    things += [each for each in members if inspect.isfunction(each) or isinstance(each, property)]
    assert [thing for thing in things if not thing.__doc__] == []


def test_a_wheel_works_outside_the_checkout(samples, tmp_path):
    with contextlib.chdir(ROOT):
        build_wheel(str(tmp_path))
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), site := tmp_path / "site", "zip")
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
