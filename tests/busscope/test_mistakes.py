"""Arguments of the wrong type, and names that match nothing."""

import warnings

import numpy as np
import pytest

import busscope


@pytest.fixture(scope="module")
def log(samples):
    return samples / "ioc002_short_circuit.log"


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("bitrate", value) for value in ("250000", 2.5, True, float("nan"))),
        *(("eds", value) for value in ("5=a.eds", ["a.eds"], {"drive": "a.eds"}, {5: 5})),
        *(("offset", value) for value in (1.5, {"can0": "1"}, {1: 1})),
        *((name, 5) for name in ("protocol", "dbc", "config", "format", "columns", "tz", "filter")),
        ("protocol", [5]),
        ("dbc", [None]),
        ("dbc", b"a.dbc"),
    ],
)
def test_an_option_of_the_wrong_type_is_named(log, name, value):
    with pytest.raises(busscope.ConfigError, match=f"{name} must be"):
        busscope.analyze(log, **{name: value})


def test_other_arguments_of_the_wrong_type(log):
    result = busscope.analyze(log, bitrate=np.int64(250_000), eds=None)
    for call in (
        lambda: busscope.analyze(5),
        lambda: busscope.analyze(log, 5),
        lambda: busscope.analyze([log, None]),
        lambda: busscope.load(None),
        lambda: result.to_csv(5),
        lambda: result.message(5),
        lambda: result.message("status", node="3"),
    ):
        with pytest.raises(busscope.ConfigError):
            call()
    with pytest.warns(UserWarning, match="no 'status' with node 6; there are 5, 3"):
        assert result.message("status", node=6).empty


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("temprature > 5", "did you mean 'temperature'"),
        ("staus.temperature > 5", "did you mean 'status'"),
        ("message == statis", "did you mean 'status'"),
        ("signal in (temperature, supply_volts)", "did you mean 'supply_voltage'"),
        ("channel == can1", "did you mean 'can0'"),
        ("node == 6", "there are 5, 3"),
    ],
)
def test_a_filter_name_that_matches_nothing(log, expression, words):
    with pytest.warns(UserWarning, match=words):
        assert words in busscope.analyze(log, filter=expression).summary["notes"][-1]
    with pytest.warns(UserWarning, match=words):
        list(busscope.stream(log, filter=expression))


def test_names_that_match_give_no_warning(log, samples):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        busscope.analyze(log, filter="Status.Temperature > 5 and node in (3, 9..20) and message ~ stat")
        busscope.analyze(samples / "canopen_healthy.log", eds={5: samples / "canopen_drive.eds"})


def test_an_eds_for_a_node_that_is_not_there(samples):
    with pytest.warns(UserWarning, match="node 6, which was not heard; there are 5, 2, 1"):
        busscope.analyze(samples / "canopen_healthy.log", eds={6: samples / "canopen_drive.eds"})


@pytest.mark.parametrize(
    ("described", "words"),
    [(0x124, "Pump (0x124) to the log's 0x123"), (0x98FF10FE, "set its ProtocolType to J1939"), (0x123, None)],
)
def test_a_database_that_describes_none_of_the_ids(tmp_path, described, words):
    (tmp_path / "a.log").write_text("(1.0) can0 123#00\n(1.0) can1 18FF1005#00\n")
    (tmp_path / "a.dbc").write_text(f'VERSION ""\nBO_ {described} Pump: 1 X\n SG_ On : 0|1@1+ (1,0) [0|1] "" X\n')
    notes = busscope.analyze(tmp_path / "a.log", dbc=tmp_path / "a.dbc").summary["notes"]
    assert [words in note for note in notes if "a.dbc" in note] == ([True] if words else [])
