"""All plugins on one bus."""

import random

import pytest

from busscope.dissect.testing import every, run
from sample_logs.stories import mixed


@pytest.mark.parametrize("start", [0, 2.5], ids=["from power-up", "from the middle"])
def test_five_protocols_are_told_apart_with_no_options_and_no_warning(start):
    labelled = [(*entry, name) for name, story in mixed.parts(9).items() for entry in story if entry[0] >= start]
    labelled.sort(key=lambda entry: round(entry[0] * 1e6))
    tables = run([entry[:2] for entry in labelled], cuts=1)
    assert [frame.protocol for frame in tables.frames] == [name for _, _, name in labelled]
    assert tables.warnings == []


@pytest.mark.parametrize("seed", range(3))
def test_a_cars_cyclic_traffic_on_any_standard_ids_stays_unclaimed(seed):
    chance, story = random.Random(seed), []
    for can_id in chance.sample(range(0x800), 120):
        still, period = chance.randbytes(chance.choice([2, 4, 6, 8, 8, 8])), chance.choice([0.05, 0.1, 0.5])
        for n, (time, _, _) in enumerate(every(period, chance.random() * period, 5, "")):
            story.append((time, f"{can_id:03X}#{still[:-1].hex()}{n % 16:02X}"))
    tables = run(story, cuts=0)
    assert ({frame.protocol for frame in tables.frames}, tables.events) == ({None}, [])


def test_a_real_cars_traffic_stays_unclaimed(corpus):
    import busscope

    result = busscope.analyze(corpus / "formats/collin80+SavvyCAN/GVRET_Log.csv")
    assert result.frames.id.nunique() > 80
    assert result.frames.protocol.isna().all()
    assert list(result.events.code[result.events.severity != "info"]) == ["bus.lossy"]  # its counters skip


def test_a_lost_sync_is_no_silent_bus_while_heartbeats_go_on():
    story = every(0.02, 0, 3, "080#")
    for node in (5, 6):
        story += every(1, node / 1000, 8, f"70{node}#05") + every(0.02, node / 5000, 3, f"18{node}#00")
    sync, *pdos = run(story).events
    assert (sync.severity, sync.cause, sync.summary.split()[0]) == ("warning", None, "SYNC")
    assert [event.cause for event in pdos] == [sync.event] * 2
