"""Everything that a protocol plugin may import. docs/authors/plugin.md walks through it."""

from busscope.batch import Array, Channel, Flag, Kind, Notice
from busscope.dissect.backlog import Backlog
from busscope.dissect.cadence import Learning
from busscope.dissect.description import Description
from busscope.dissect.evidence import Claim, Evidence, Seen, Strength
from busscope.dissect.exchange import Exchange, Exchanges
from busscope.dissect.failsafe import Failsafe
from busscope.dissect.faults import ActiveFaults
from busscope.dissect.finding import Finding, Role
from busscope.dissect.frames import Frame, Frames
from busscope.dissect.framing import Framing
from busscope.dissect.history import History
from busscope.dissect.host import Context, Timer
from busscope.dissect.layout import Field, Flags, IdField, Layout, Reading
from busscope.dissect.pairing import Pairing, Routine, Whole
from busscope.dissect.payloads import decode_payloads
from busscope.dissect.plugin import Dissector, Setup
from busscope.dissect.records import Device, Event, Payload, Severity, Status, Transaction
from busscope.dissect.serial import ChosenLayouts, JunkBytes
from busscope.dissect.tracker import Tracker
from busscope.dissect.twins import DoubleAnswers, take_turns
from busscope.dissect.unheard import Unheard
from busscope.dissect.watchdog import Subject, Watchdog, Watchdogs
from busscope.dissect.wear import Wear
from busscope.errors import ConfigError
from busscope.project import Section
from busscope.words import MS, SECOND, counted, duration, hex_id, times

__all__ = [
    "MS",
    "SECOND",
    "ActiveFaults",
    "Array",
    "Backlog",
    "Channel",
    "ChosenLayouts",
    "Claim",
    "ConfigError",
    "Context",
    "Description",
    "Device",
    "Dissector",
    "DoubleAnswers",
    "Event",
    "Evidence",
    "Exchange",
    "Exchanges",
    "Failsafe",
    "Field",
    "Finding",
    "Flag",
    "Flags",
    "Frame",
    "Frames",
    "Framing",
    "History",
    "IdField",
    "JunkBytes",
    "Kind",
    "Layout",
    "Learning",
    "Notice",
    "Pairing",
    "Payload",
    "Reading",
    "Role",
    "Routine",
    "Section",
    "Seen",
    "Setup",
    "Severity",
    "Status",
    "Strength",
    "Subject",
    "Timer",
    "Tracker",
    "Transaction",
    "Unheard",
    "Watchdog",
    "Watchdogs",
    "Wear",
    "Whole",
    "counted",
    "decode_payloads",
    "duration",
    "hex_id",
    "take_turns",
    "times",
]
