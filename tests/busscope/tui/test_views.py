"""Each view and key, on the log in which module 3 is overloaded at 8.304 s and module 5 loses power at 15.01 s."""

import re

import pytest
from textual.events import MouseScrollDown, MouseScrollUp

from busscope.dissect.testing import every

SIZES = pytest.mark.parametrize("size", [(150, 40), (80, 24)], ids=["wide", "80x24"])


@SIZES
async def test_it_opens_on_the_first_error_and_follows_its_chain(view, short_circuit, size):
    async with view(short_circuit, size) as user:
        assert "2 errors" in user.read("header")
        assert user.row.startswith("8.304 s ✖ overload") and "Led to" in user.read("detail")
        lanes = user.read("timeline").splitlines()
        assert "8.304 s" in lanes[0] and "Module 3" in lanes[1] and lanes[1].count("✖") == 1 + 3
        assert re.search(r"status ▏ok +▏ove", lanes[2])

        await user.press("n")
        assert user.seconds == 10.106 and re.search(r"Caused by.*\n.*8.304 s  Module 3 overl", user.read("detail"))
        await user.press("c")
        assert user.seconds == 8.304
        await user.press("c")
        assert "No cause is known" in user.read("footer")
        await user.press("backspace")
        assert user.seconds == 10.106
        await user.press("P", "P")
        assert user.seconds == 8.304 and "No earlier warning or error" in user.read("footer")
        await user.press("p")
        assert "Module 5 started" in user.read("detail")
        await user.press("f")
        assert "Module 5 started" in user.row
        await user.press("home", "N")
        assert user.seconds == 8.304


async def test_incidents_are_folded_as_in_the_report(view, samples, cli):
    log = samples / "can_loose_connector.log"
    report = cli("analyze", log).out.splitlines()
    lead = report.index("Problems") + 1
    async with view(log, (400, 40)) as user:
        rows = [row for row in user.read("table").splitlines()[1:] if row.strip()]
        assert "The bus was silent" in rows[0] and "and 5 more cycle_gap" in rows[4]
        for row, line in zip(rows[1:5], report[lead + 1 :], strict=False):
            assert line.split("  [")[0].partition(": ")[2] in row
        await user.press("home", *["down"] * 4, "n", "n")  # to a gap that has no row of its own
        assert "missing for" in user.read("detail") and "The bus was silent" in user.row
        await user.press("f")
        assert user.app.findings.count() == len(user.model.snapshot.findings) > len(rows)
        assert "missing for" in user.row


@SIZES
async def test_from_a_finding_to_its_frame_its_fields_and_their_plot(view, short_circuit, size):
    async with view(short_circuit, size) as user:
        await user.press("enter")
        assert re.search(r"✖ .*8.304000 1FD3FFFF 28 00 68 10 F8 5C 47 01", user.row)
        assert user.lit("detail") == ["28", "00"]
        await user.press("]")
        assert user.lit("detail") == ["68", "10"]
        assert re.search(r"▸··■■···· source_current +4200 mA", user.read("detail"))
        await user.press("]", "]")
        assert user.lit("detail") == ["47"]
        await user.press("[", "[", "v")
        assert re.search(r"source_current 4200 mA .* 0 to 4200", user.read("plots"))
        await user.press("down", "enter", "down")
        assert re.findall(r"(\w+) \S+ \S+  Module 3", user.read("plots")) == [
            *("source_current", "supply_voltage", "temperature")
        ]
        await user.press("up", "enter", "up")
        assert "supply_voltage" not in user.read("plots")


@SIZES
async def test_every_view_follows_the_cursor(view, short_circuit, size):
    async with view(short_circuit, size) as user:
        await user.answer("g", "15.5")
        assert user.row.startswith("15.010 s")
        await user.press("tab")
        assert re.search(r"15\.[34]\d+ 1F", user.row)
        await user.press("tab")
        assert re.match(r"15\.[34]\d+ s .*ok 1.2 ms Poll of module", user.row)
        await user.press("tab", "down")
        assert re.search(r"Module 5 .* power.fail", user.row) and re.search(r"15100 mV", whole_detail(user))
        await user.answer("g", "09:15:03")
        assert re.search(r"Module 5 .* ok", user.row) and "at 3.000 s" in user.read("detail")
        await user.press("shift+tab")
        assert user.row.startswith("2.800 s")


def whole_detail(user):
    return "\n".join("".join(part.text for part in line) for line in user.app.detail.sheet().lines)


async def test_from_a_request_to_its_answer_and_back(view, short_circuit):
    async with view(short_circuit) as user:
        await user.press("3", "home", "down", "enter")
        request = user.row
        assert "1FD5FFFF remote" in request
        await user.press("a")
        assert "1FD5FFFF 28 00" in user.row and "Poll of module 5" in user.read("detail")
        answer = user.row
        await user.press("enter")
        assert user.row == request
        await user.press("3", "a")
        assert user.row == answer
        await user.answer("g", "#0")
        await user.press("a")
        assert "not part of a request" in user.read("footer")
        await user.press("end")
        assert "378 of 378" in user.read("tabs")
        await user.press("pageup", "pageup", "pagedown", "k")
        assert f"{378 - (user.app.table.size.height - 2) - 1} of 378" in user.read("tabs")


@SIZES
async def test_the_monitor_shows_rates_and_changed_bytes(view, write_log, size):
    story = [(n / 50, f"123#AA{n:02X}BB") for n in range(200)] + every(0.1, 0.001, 2, "456#01")
    async with view(write_log(sorted(story)), size) as user:
        await user.press("5")
        await user.answer("g", "1.01")
        assert user.row == "123 51 50.0/s AA 32 BB" and user.lit("table") == ["32"]
        await user.press("down")
        assert user.row == "456 11 10.0/s 01"
        await user.answer("g", "3.901")
        assert user.row == "456 20 2 s ago 01"
        await user.press("enter")
        assert "1.901000 456 01" in user.row


async def test_zoom_pan_and_mouse(view, short_circuit):
    async with view(short_circuit) as user:
        model, timeline, whole = user.model, user.app.timeline, user.model.step
        await user.press(*["plus"] * 10)
        assert model.step < 200_000 and re.search(r"▏8\.30\d s", user.read("timeline"))
        assert 0 <= model.column(model.cursor.at) < model.columns
        left, step = model.left, model.step
        await user.press("right", "right", "left")
        assert model.cursor.at == 8_304_000_000 + step and model.left == left
        await user.press("shift+right", "shift+right", "shift+left")
        assert model.left == left + model.columns // 4 * step
        await user.press("minus")
        assert model.step == 2 * step
        await user.press("0")
        assert (model.left, model.step) == (0, whole)

        lines = user.read("timeline").splitlines()
        y = next(n for n, line in enumerate(lines) if "Module 5" in line)
        await user.pilot.click(timeline, (lines[y].rindex("✖"), y))
        assert "power_failure" in user.row
        await user.pilot.click(timeline, (model.gutter + model.columns // 4, 0))
        assert user.seconds == pytest.approx(19.8 / 4, abs=0.2)
        for event, factor in ((MouseScrollUp, 1 / 1.5), (MouseScrollDown, 1)):
            user.app.post_message(event(None, 80, 2, 0, 0, 0, False, False, False))
            await user.press()
            assert model.step == pytest.approx(whole * factor, rel=0.01)
        await user.press("f")
        await user.pilot.click(user.app.table, (20, 1))
        assert "Module 3 started" in user.row
        await user.pilot.click(user.app.tabs, (user.read("tabs").index("Monitor"), 0))
        assert user.lit("tabs") == [" 5 Monitor "]


async def test_many_lanes_scroll_and_panes_give_way(view, write_log):
    story = [entry for node in range(1, 16) for entry in every(0.5, node / 100, 3, f"70{node:X}#05")]
    async with view(write_log(sorted(story)), (80, 24), protocols=("canopen",)) as user:
        assert "No problems found" in user.read("header") and user.lit("tabs") == [" 2 Frames "]
        assert re.search(r"\d+ more", user.read("timeline")) and "Node 15" not in user.read("timeline")
        await user.press(*["shift+down"] * 4)
        assert "Node 15" in user.read("timeline")
        await user.press("shift+up")
        assert "Node 15" not in user.read("timeline")
        rows, lanes = user.app.table.size.height, user.app.timeline.size.height
        await user.press("d")
        assert user.app.table.size.height > rows and not user.read("detail")
        await user.press("t")
        assert user.app.timeline.size.height > lanes
        await user.pilot.resize_terminal(20, 6)
        await user.press(*"123456")
        await user.pilot.resize_terminal(200, 60)
        await user.press()
        assert all(f"Node {node} " in user.read("timeline") for node in range(1, 16))


@SIZES
async def test_filters_narrow_every_view_and_mistakes_are_pointed_at(view, short_circuit, size):
    async with view(short_circuit, size, filter="severity >= warning") as user:
        await user.press("f")
        assert re.search("1( of |/)6 ", user.read("tabs"))
        await user.press("/", *"node=5", "enter")
        await user.until(lambda: user.app.settled)
        assert "Module 3" not in user.read("timeline") + user.read("table")
        await user.press("2", "end")
        assert re.search("193( of |/)193", user.read("tabs"))
        await user.answer("/", "source_current > 4000")
        assert user.app.frames.count() == 3 and "68 10" in user.row
        await user.answer("/", "id == 1")
        assert "Nothing here matches" in user.read("table")

        await user.answer("/", "node == five")
        assert user.read("footer").startswith(" " * len(" Filter node == ") + "^^^^ expected a number")
        user.app.query_one("Input").value = "sorce_current > 1"
        await user.press("enter")
        assert "did you mean source_current?" in user.read("footer")
        await user.press("escape", "escape")
        await user.until(lambda: user.app.settled)
        assert user.app.frames.count() == 378
        for text, complaint in (
            ("99", "runs from 0.000 s to 19.8"),
            ("soon", "Give seconds"),
            ("#999", "no frame 999"),
        ):
            await user.answer("g", text)
            assert complaint in user.read("footer")
            await user.press("escape")


async def test_help_lists_the_keys_and_q_quits(view, short_circuit):
    async with view(short_circuit, (80, 24)) as user:
        await user.press("question_mark")
        page = user.read(user.app.screen.children[0])
        assert "request to answer and back" in page and "✖ error" in page and "…\n" not in page
        await user.press("q")
        assert user.app.is_running and len(user.app.screen_stack) == 1
        await user.pilot.press("q")
        assert user.app.return_code == 0


@SIZES
async def test_markup_and_escape_codes_stay_text(view, write_log, pump_dbc, size):
    log = write_log([(n / 10, f"123#1000{n % 2:02X}00") for n in range(30)], "[b]x[i].log")
    async with view(log, size, dbc=(pump_dbc,)) as user:
        assert "[b]x[i].log" in user.read("header")
        assert "8 [bold]bar[/]" in user.read("detail") and "[/red]off" in user.read("detail")
        await user.press("down")
        for key in "452":
            await user.press(key)
            assert r"\x1b[2J[@click=app.quit]on" in user.read("detail")
            assert "\x1b" not in user.read("detail") + user.read("table")
        await user.press("6")
        assert "8 [bold]bar[/]" in user.read("plots")
        await user.answer("/", "Status.Mode == '[/red]off'")
        assert "[/red]off" in user.read("tabs") + user.read("footer") and user.app.frames.count() == 15


async def test_a_one_frame_spike_shows_when_zoomed_out(view, write_log, pump_dbc, monkeypatch):
    monkeypatch.setattr("busscope.tui.store.store.BLOCK_FRAMES", 200)
    monkeypatch.setattr("busscope.tui.store.loader.BATCH_FRAMES", 100)
    monkeypatch.setattr("busscope.tui.store.loader._FIRST_FRAMES", 200)
    log = write_log([(n / 20, "123#E8030000" if n == 7777 else "123#10000000") for n in range(10_000)])
    async with view(log, dbc=(pump_dbc,)) as user:
        await user.press("6")
        await user.until(lambda: "8 to 500" in user.read("plots"))
        top = user.read("plots").splitlines()[1]
        assert len(user.model.snapshot.frames) > 20
        assert [x for x, dots in enumerate(top) if dots not in " │"] == [int(0.7777 * user.model.columns)]


async def test_a_fault_after_very_many_findings_keeps_its_row(view, write_log, monkeypatch):
    monkeypatch.setattr("busscope.tui.store.findings.MAX_TOLD", 3)
    story = [(5 * n, "1FD3FFFF#R") for n in range(9)] + [(50, "1FD5FFFF#00006810C05D4701")]
    async with view(write_log(story)) as user:
        assert "overload" in user.row
        await user.press("f", "end", "up", "f")
        assert "timeout" in user.row


async def test_the_screen_claims_only_what_was_checked(view, write_log):
    story = sorted(every(0.1, 0, 3, "701#05") + every(0.1, 0.01, 3, "205#0100"))
    async with view(write_log(story), (80, 24), protocols=("canopen",)) as user:
        assert "Only partly judged" in user.read("header") and "✔" not in user.read("header")
        await user.press("4")
        assert re.search(r"Node 5 .* never heard", user.read("table"))
        await user.press("question_mark")
        assert "Node 5: spoken to but never heard" in user.read(user.app.screen.children[0])


async def test_one_device_on_two_buses_gets_two_named_lanes(view, tmp_path):
    lines = (f"({n / 10:.6f}) can{n % 2} 1FD3FFFF#28008403F85C2600\n" for n in range(40))
    (tmp_path / "two.log").write_text("".join(lines))
    async with view(tmp_path / "two.log", (80, 24)) as user:
        assert re.findall(r"Module 3 +(\w+)", user.read("timeline")) == ["can0", "can1"]


async def test_a_folder_looks_like_its_log(view, short_circuit, cli, tmp_path):
    assert cli("convert", short_circuit, "-o", tmp_path / "out").code == 0
    seen = []
    for source in (short_circuit, tmp_path / "out"):
        async with view(source) as user:
            panes = [user.read("timeline"), user.read("table"), user.read("detail")]
            for key in ("enter", "3", "5"):
                await user.press(key)
                panes += [user.read("table"), user.lit("detail")]
            seen.append(panes)
    assert seen[0] == seen[1]
    assert cli("convert", short_circuit, "-o", tmp_path / "few", "--tables", "events").code == 0
    async with view(tmp_path / "few") as user:
        assert user.row.startswith("8.304 s")
        await user.press("enter", *"34562")
        assert "No frames." in user.read("table")
