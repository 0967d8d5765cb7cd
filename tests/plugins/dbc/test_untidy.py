"""Databases as people have them."""

import random

import cantools
import pytest

from busscope.dissect import ConfigError
from busscope.dissect.testing import run
from busscope_plugins.dbc.loading import load

HEAD = 'VERSION ""\nNS_ :\n\tCM_\n\tBA_DEF_\nBS_:\nBU_: ECU\n'
PUMP = """BO_ 512 Pump: 8 ECU
 SG_ Speed : 0|8@1+ (0.5,0) [0|100] "rpm" ECU
 SG_ Mode : 8|8@1+ (1,0) [0|0] "" ECU
"""
FAN = 'BO_ 513 Fan: 8 ECU\n SG_ On : 0|1@1+ (1,0) [0|1] "" ECU\n'
LABELS = 'VAL_ 512 Mode 1 "slow" 0 "off" ;\n'
WHOLE = {0x200: {"Speed": (2, None), "Mode": (1, "slow")}, 0x201: {"On": (0, None)}}
J1939 = 'BA_DEF_ "ProtocolType" STRING;\nBA_DEF_DEF_ "ProtocolType" "J1939";\n'


@pytest.fixture
def read(tmp_path):
    """What each message makes of the bytes 04 01, and the notes."""

    def read(text, encoding="utf-8"):
        (path := tmp_path / "machine.db").write_bytes(text.encode(encoding))
        messages = load(path, (notes := []).append)
        found = {m.id: {r.field.name: r[1:] for r in m.layout.read(b"\4\1" + bytes(6))} for m in messages}
        return found, " ".join(notes)

    return read


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("BS_:", "BS_: 250000 : 0,0", None),
        ("BU_: ECU", "BU_: 控制器 1st", None),
        ("(0.5,0)", "( .5 , 0. )", None),
        ('"rpm" ECU', '"rpm"', None),
        (FAN, f'CM_ BO_ 512 "two\nBO_ 5 lines: 8 X\n";\n{FAN}', None),
        (FAN, f'BO_ 3221225472 VECTOR__INDEPENDENT_SIG_MSG: 0 X\n SG_ L : 0|8@1+ (1,0) [0|0] "" X\n{FAN}', None),
        ('"off" ;', '"off"', "line 12 (VAL_ 512 Mode): the semicolon"),
        (FAN, f'CM_ "no end\n{FAN}', "line 10"),
        (" SG_ Mode", "<<<<<<< HEAD\n SG_ Mode", "line 9"),
        (LABELS, f'VAL_ 512 Gone 0 "a";\nSIG_VALTYPE_ 9 Gone : 1;\n{LABELS}', "line 12 (VAL_ 512 Gone), line 13"),
        (LABELS, f'BA_ "Colour" BO_ 512 3;\n{LABELS}', "line 12"),
        (LABELS, f'BA_DEF_ BO_ "GenMsgSendType" ENUM "a";\nBA_ "GenMsgSendType" BO_ 512 7;\n{LABELS}', "line 13"),
        ("[0|100]", "[0|lots]", "line 8 (SG_ Speed"),
        (FAN, f'BO_ 514 Lost 8 ECU\n SG_ Stray : 0|8@1+ (1,0) [0|0] "" ECU\n{FAN}', "line 10 (BO_ 514 Lost)"),
        (FAN, f'BO 514 Lost: 8 ECU\n SG_ Stray : 0|8@1+ (1,0) [0|0] "" ECU\n{FAN}', "line 10"),
        (FAN, FAN.replace("On", "Old") + FAN, "line 12 (BO_ 513 Fan): overrides"),
        (" SG_ Mode", ' SG_ Bad : 23:8@0- (1,0) [0|0] "" ECU\n SG_ Mode', "line 9 (SG_ Bad"),
    ],
)
def test_one_untidy_line_costs_only_itself(read, old, new, words):
    found, notes = read((HEAD + PUMP + FAN + LABELS).replace(old, new))
    assert found == WHOLE
    assert words in notes if words else not notes


def test_a_long_id_without_bit_31_keeps_its_labels(read):
    found, notes = read((HEAD + PUMP + LABELS).replace("512", "419361024"))
    assert found == {0x18FEF100: WHOLE[0x200]}
    assert "line 7 (BO_ 419361024 Pump)" in notes


@pytest.mark.parametrize("name", ["车速", "0_COUNTER", "FILTER", "Oil-Temp", "x__41"])
def test_any_name(read, name):
    assert read((HEAD + PUMP + LABELS).replace("Mode", name)) == ({0x200: {"Speed": (2, None), name: (1, "slow")}}, "")


def test_signals_whose_multiplexer_is_lost_are_not_decoded_from_every_frame(read):
    found, notes = read(HEAD + PUMP.replace("Speed : 0|", "Speed M : x|").replace("Mode", "Mode m7") + FAN)
    assert found[0x200] == {}
    assert "line 9 (SG_ Mode): its multiplexer is missing" in notes


@pytest.mark.parametrize(
    ("encoding", "label"),
    [
        *(("gbk", label) for label in ("前进", "开", "发动机过热，请停车")),
        *(("cp1252", label) for label in ("°C", "Größe", "à l'arrêt", "µm/s²", "ÖL")),
        ("shift_jis", "エンジン停止"),
        ("cp1251", "Двигатель включен"),
        ("euc_kr", "엔진이 과열되었습니다 차량을 정지하십시오"),
        ("utf-16-le", "前进"),
    ],
)
def test_the_encoding_is_detected(read, encoding, label):
    found, notes = read(HEAD + PUMP + LABELS.replace("slow", label), encoding)
    assert found[0x200]["Mode"] == (1, label)
    assert ("not UTF-8" in notes) == (encoding not in ("cp1252", "utf-16-le"))


def test_damage_to_any_one_line_never_changes_another_lines_signal(read):
    chance, lines = random.Random(1), (HEAD + PUMP + FAN + LABELS).splitlines()
    for _ in range(150):
        row = chance.randrange(len(lines))
        cut = chance.randrange(len(lines[row]))
        line = lines[row][:cut] + chance.choice(['"', ";", "?", ""]) + lines[row][cut + chance.choice([0, 99]) :]
        found, _ = read("\n".join([*lines[:row], line, *lines[row + 1 :]]))
        assert found.get(0x200 + (row < 9), {}).keys() >= WHOLE[0x200 + (row < 9)].keys(), line


def test_a_database_with_no_usable_message_is_refused(read):
    with pytest.raises(ConfigError, match=r"machine.db: it has no usable message; line 7 \(BO_ 512 Pump"):
        read(HEAD + PUMP.replace("Pump:", "Pump"))


@pytest.mark.parametrize(
    ("kind", "changes", "words"),
    [
        ("sym", {"=6.0": "=5.0", "Len=": "DLC="}, ""),
        ("sym", {"ID=201h": "ID=what"}, "(ID=what): not valid SYM; its message is left out"),
        ("kcd", {'id="0x201"': 'id="what"'}, "message Fan: left out"),
    ],
)
def test_other_formats(read, kind, changes, words):
    text = getattr(cantools.database.load_string(HEAD + PUMP + FAN + LABELS, "dbc"), f"as_{kind}_string")()
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    found, notes = read(text)
    assert found == ({0x200: WHOLE[0x200]} if words else WHOLE)
    assert words in notes


def test_j1939s_reserved_values_are_errors_with_and_without_a_database(tmp_path):
    rpm = ' SG_ engine_speed : 24|16@1+ (0.125,0) [0|8031.875] "rpm" ECU\n'
    (path := tmp_path / "a.dbc").write_text(f"{HEAD}BO_ 2364540158 EEC1: 8 ECU\n{rpm}{J1939}")
    story = [(n / 50, f"0CF00400#FFFFFF{raw}FFFFFF") for n, raw in enumerate(["FFFA", "00FB", "00FD", "FFFE", "00FF"])]
    for dbc in ((), (path,)):
        found = [(row.value, row.label) for row in run(story, dbc=dbc, protocols=["j1939"]).signals]
        assert found == [(8031.875, None), *[(None, "error")] * 3]


def test_a_two_bit_signal_whose_range_has_all_four_values_keeps_them(read):
    states = ' SG_ A : 1|2@1+ (1,0) [0|3] "" ECU\n SG_ B : 1|2@1+ (1,0) [0|1] "" ECU\n'
    (found,) = read(f"{HEAD}BO_ 2566856958 M: 8 ECU\n{states}{J1939}")[0].values()
    assert found == {"A": (2, "error"), "B": (None, "error")}


def test_a_multiplexer_value_that_is_not_described_is_mentioned_once(tmp_path):
    (path := tmp_path / "a.dbc").write_text(HEAD + PUMP.replace("Speed", "Page M").replace("Mode", "Mode m1"))
    story = [(n, f"200#{page:02X}00") for n, page in enumerate([1, 9, 1, 9, 3])]
    assert [(e.time, e.details["value"]) for e in run(story, dbc=(path,)).events] == [(1, 9), (4, 3)]
