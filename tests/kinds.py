"""Fails a run of all tests if a plugin declares an event kind or a finding that no test produces."""

import pytest

from busscope.engine.context import Context
from busscope.engine.results import Results
from busscope.registry import DISSECTORS, installed

produced = set()


@pytest.fixture(autouse=True)
def _record_kinds(monkeypatch, request):
    if "random_frames" in request.node.nodeid:  # chance shows nothing about a finding's rule
        return
    touch, report = Results.touch, Context.report

    def record(event):
        protocol = "can" if event.code.startswith("bus.") else event._context.protocol  # it lists the judge's kinds
        produced.update({(protocol, event.kind), (protocol, event.code)})

    monkeypatch.setattr(Context, "report", lambda context, event, *more: record(event) or report(context, event, *more))
    monkeypatch.setattr(Results, "touch", lambda results, event: record(event) or touch(results, event))


@pytest.hookimpl(optionalhook=True)
def pytest_testnodedown(node):
    produced.update(map(tuple, getattr(node, "workeroutput", {}).get("kinds", ())))


def pytest_sessionfinish(session):
    config = session.config
    if hasattr(config, "workeroutput"):
        config.workeroutput["kinds"] = sorted(produced)
        return
    narrowed = any(config.getoption(name, None) for name in ("file_or_dir", "keyword", "lf", "collectonly", "deselect"))
    declared = {(name, kind) for name, plugin in installed(DISSECTORS).classes.items() for kind in plugin.kinds}
    for name, plugin in installed(DISSECTORS).classes.items():
        declared |= {(name, f"{name}.{finding.name}") for finding in plugin.findings}
    if not narrowed and session.exitstatus == 0 and declared - produced:
        print(f"\nDeclared kinds and findings that no test produces: {sorted(declared - produced)}")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
