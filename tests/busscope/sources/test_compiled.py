import importlib
import sys

import numpy as np
import pytest

from busscope import compiled
from busscope.compiled import cache

STEPS = """
from busscope import compiled

@compiled.helper
def pick(values, n):
    return values[n]
"""
LOOP = """
from peek_steps import pick

def peek(text, tables, n) -> tuple[int, bool]:
    return text[1] + pick(tables[0], n) + tables[1][1, 0], n > 0
"""
ARGUMENTS = b"\x00\x64", (np.arange(8)[:4], np.array([[0, 0], [10, 0]], np.uint16)), 5


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Import the loop afresh, as another process would."""
    (tmp_path / "peek_steps.py").write_text(STEPS)
    (tmp_path / "peek_loop.py").write_text(LOOP)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delenv("NUMBA_BOUNDSCHECK", raising=False)
    monkeypatch.setattr(cache, "_folders", lambda: [tmp_path / "peek_loop.py" / "unwritable", tmp_path / "cache"])
    monkeypatch.setattr(compiled, "WAIT", False)
    monkeypatch.setattr(compiled, "HELPERS", [])

    def load():
        loop = compiled.Loop(importlib.import_module("peek_loop").peek)
        del sys.modules["peek_loop"], sys.modules["peek_steps"]
        return loop

    return load


def test_only_large_inputs_repay_compiling():
    assert not compiled.repays(100_000) and not compiled.repays(None, 100_000)
    assert compiled.repays(10**8) and compiled.repays(None, 10**8)


def test_nobody_waits_for_a_loop_and_its_code_is_kept_until_it_is_damaged_or_a_helper_changes(
    load, tmp_path, monkeypatch
):
    first, started = load(), []
    with monkeypatch.context() as patch:
        patch.setattr(compiled, "WAIT", True)
        assert first(*ARGUMENTS) == [115, 1]
    [file] = (tmp_path / "cache").iterdir()
    monkeypatch.setattr(cache.Code, "_start", lambda code, wait: started.append(wait))
    assert (load()(*ARGUMENTS), started) == ([115, 1], [])

    content = file.read_bytes()
    file.write_bytes(content[:-1])
    assert (load()(*ARGUMENTS), started) == (None, [False])
    file.write_bytes(content)
    (tmp_path / "peek_steps.py").write_text(STEPS.replace("[n]", "[n - 3]"))
    assert (load()(*ARGUMENTS), started) == (None, [False, False])


def test_runs_side_by_side_start_one_compiler(tmp_path):
    assert [cache._lock(tmp_path / "loop.lock") for _ in range(2)] == [True, False]


def test_where_no_process_can_be_started_it_is_compiled_in_this_one_and_can_check_its_bounds(load, monkeypatch):
    from numba.core import config

    monkeypatch.setattr(sys, "executable", "no such program")
    monkeypatch.setattr(config, "BOUNDSCHECK", 1)
    with pytest.raises(IndexError):
        load()(*ARGUMENTS)
