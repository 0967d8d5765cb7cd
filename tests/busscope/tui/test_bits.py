"""Unknown ids: id 0x123 has a counter in byte 0, a ramp in bytes 2 and 3, and a switch in bit 1.5, on from 4 to 5 s."""

import random
import re

import cantools
import numpy as np
import pytest

from busscope.cli.view import open_loader
from busscope.errors import ConfigError
from busscope.options import Options
from busscope.tui.store.bits import BitRange, Changes, ident_of


@pytest.fixture
def switched(write_log):
    story = [(n / 10, f"123#{n:02X}{0x20 * (40 <= n < 50):02X}{n * 100:04X}") for n in range(100)]
    story += [(n / 10 + 0.01, f"456#{int(n >= 45 or n == 10):02X}") for n in range(100)]  # it also changes earlier
    return write_log(sorted([*story, (4.42, "7A1#01")]))


@pytest.mark.parametrize("size", [(150, 40), (80, 24)], ids=["wide", "80x24"])
async def test_from_an_id_to_the_bit_of_a_switch_and_its_plot(view, switched, size):
    async with view(switched, size) as user:
        await user.press("7", "down", "down", "enter", "down")
        assert re.search(r"▌ +bit 1\.5 +0 [│▁]+[▒▇]▇+▒?▁+", user.read("traces"))
        await user.press("enter")
        assert user.seconds == 4
        await user.press("enter", "enter")
        assert user.seconds == 5 and "No later change of bit 1.5" in user.read("footer")

        await user.answer("g", "3.5")
        await user.press("m")
        await user.answer("g", "5.5")
        names = [" ".join(line[1 : user.model.gutter].split()) for line in user.read("traces").splitlines()[1:5]]
        assert "1 bit changed only from 3.500 s to 5.500 s" in user.read("traces")
        assert names == ["123 1 bit", "bit 1.5 0", "7A1 only here", ""]
        await user.press("v")
        assert re.search(r"bit 1\.5 0 .* 0 to 1", user.read("plots"))


async def test_any_range_is_plotted_and_exported(view, switched, tmp_path):
    async with view(switched) as user:
        await user.answer("g", "1")
        await user.press("]", "]", "]", "v")
        assert re.search(rf"byte 3 {1000 & 255} ", user.read("plots"))
        await user.press("enter", "2")
        await user.answer("b", "3-4")
        assert "this id has bytes 0 to 3" in user.read("footer")
        user.app.query_one("Input").value = "2-3 big"
        await user.press("enter")
        assert re.search(r"bytes 2-3 big 1000 .* 0 to 9900", user.read("plots"))
        await user.answer("e", str(tmp_path / "a.csv"))
        await user.until(lambda: "Wrote 100 rows" in user.read("footer"))
        assert '"0x123","bytes 2-3 big",9900' in (tmp_path / "a.csv").read_text()


def blocks_of(log):
    (loader := open_loader([str(log)], Options())).start()
    loader.wait()
    return loader.store.snapshot.frames


@pytest.mark.parametrize(
    ("text", "dbc"),
    [
        ("2", "16|8@1+"),
        ("2.4", "20|1@1+"),
        ("2.2-2.5 signed", "18|4@1-"),
        ("2.4-3.3", "20|8@1+"),
        ("0-7 signed", "0|64@1-"),
        ("1-3 big", "15|24@0+"),
        ("2.3-3.1 big signed", "19|11@0-"),
    ],
)
def test_ranges_read_as_cantools_reads_them(write_log, text, dbc):
    payloads = [random.Random(n).randbytes(8) for n in range(20)]
    (block,) = blocks_of(write_log([(0, "123#"), *((n, f"123#{data.hex()}") for n, data in enumerate(payloads, 1))]))
    database = cantools.database.load_string(f'VERSION ""\nBO_ 291 M: 8 E\n SG_ S : {dbc} (1,0) [0|0] "" E\n', "dbc")
    bits = BitRange.parse(ident_of(block.read(0)), text, 8)
    assert bits.read(block)[1].tolist() == [float(database.decode_message(291, data)["S"]) for data in payloads]
    assert bits.name.partition(" ")[2] == text


@pytest.mark.parametrize("text", ["", "x", "3-2", "0-8", "2.8", "64"])
def test_a_wrong_range_is_refused(text):
    with pytest.raises(ConfigError):
        BitRange.parse(0, text, 64)


def test_changes_across_blocks_agree_with_a_plain_count(write_log, monkeypatch):
    monkeypatch.setattr("busscope.tui.store.store.BLOCK_FRAMES", 20)
    monkeypatch.setattr("busscope.tui.store.store._BLOCK_BYTES", 200)
    monkeypatch.setattr("busscope.tui.store.loader.BATCH_FRAMES", 10)
    monkeypatch.setattr("busscope.tui.store.loader._FIRST_FRAMES", 20)
    chance, values, frames = random.Random(1), {0x100: 0, 0x200: 0}, []
    for n in range(200):
        can_id = chance.choice(list(values))
        values[can_id] ^= (chance.random() < 0.3) << chance.randrange(32)
        frames.append((n, can_id, values[can_id]))
    blocks = blocks_of(write_log([(n, f"{can_id:03X}#{value:08X}") for n, can_id, value in frames]))
    changes = Changes()
    assert len(blocks) > 4 and changes.prepare(blocks, 60)
    for start, end in ((0, 199), (10, 60), (55, 56), (100, 199), (39, 120)):
        last, inside, outside = {}, dict.fromkeys(values, 0), dict.fromkeys(values, 0)
        for n, can_id, value in frames:
            (inside if start <= n <= end else outside)[can_id] |= value ^ last.get(can_id, value)
            last[can_id] = value
        levels, bits, _ = changes.only_between(blocks, start * 10**9, end * 10**9)
        found = dict(
            zip((levels.ident & 0x7FF).tolist(), np.ascontiguousarray(bits[:, :4]).view(">u4")[:, 0], strict=True)
        )
        assert {each: found.get(each, 0) for each in values} == {each: inside[each] & ~outside[each] for each in values}
