"""EDS and DCF files as their editors write them."""

import pytest

from busscope.dissect.testing import run
from busscope_plugins.canopen.eds import read_eds

TILT = """[DeviceInfo]
VendorNumber=7
[1800]
ParameterName=TPDO
ObjectType=9
[1800sub1]
DataType=7
DefaultValue=$NODEID+0x1C0
[1A00]
ObjectType=9
[1A00sub0]
DataType=5
DefaultValue=1
[1A00sub1]
DataType=7
DefaultValue=0x20000010
[2000]
ParameterName=Tilt
DataType=3
"""
MAPPING = TILT[TILT.index("[1A00]") : TILT.index("[2000]")]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("DefaultValue", "defaultvalue", None),
        ("Value=1\n", "Value=001\n", None),
        ("Number=7", "Number=", None),
        ("[1A00sub1]", "[1a00 Sub01] ; the first", None),
        ("$NODEID+0x1C0", "0x180 + 0x40 + $NodeID # usual", None),
        (
            MAPPING,
            "[1A00]\nObjectType=9\nDataType=7\nCompactSubObj=1\n[1A00Value]\nNrOfEntries=1\n1=0x20000010\n",
            None,
        ),
        ("0x1C0", "0700", None),
        ("[2000]", "nonsense\n[2000]", "line 17: neither"),
        ("[2000]", "[2000]\nDataType=5\n[2000]", "line 19 ([2000]): the section comes twice"),
        ("[1A00]\nObjectType=9\n", "", "section [1A00sub0], section [1A00sub1]: its object has no section"),
        ("[2000]", "[1017]\nDataType=6\nDefaultValue=soon\n[2000]", "section [1017]: 'soon' is not a number"),
    ],
)
def test_one_untidy_line_costs_only_itself(tmp_path, old, new, words):
    (path := tmp_path / "tilt.eds").write_text(TILT.replace(old, new))
    assert run([(0, "709#05"), (0.1, "1C9#F6FF")], eds={9: path}, cuts=0).values("Tilt") == [-10]
    read_eds(path, 9, (notes := []).append)
    assert words in " ".join(notes) if words else not notes


def test_an_sdo_value_is_trimmed_to_its_type(tmp_path):
    (path := tmp_path / "tilt.eds").write_text(TILT)
    frames = ["709#7F", "609#4000200000000000", "589#43002000F6FF0000", "609#4002140200000000", "589#43021402FE112233"]
    tables = run([(n / 100, frame) for n, frame in enumerate(frames)], eds={9: path})
    assert [row.value for row in tables.signals if row.message == "sdo"] == [-10, 254]
