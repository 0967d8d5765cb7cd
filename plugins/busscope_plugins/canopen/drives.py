"""Follows each CiA 402 drive's state machine, and compares it with what the controller asks for."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from busscope.dissect import MS, SECOND, Event, Frame, Tracker
from busscope_plugins.canopen import cia402, findings
from busscope_plugins.canopen.cia402 import FAULTY, Command, State, words
from busscope_plugins.canopen.messages import OPERATIONAL, error_words
from busscope_plugins.canopen.nodes import Node
from busscope_plugins.canopen.pdo import Pdos

_PATIENCE = 2 * SECOND
"""How long a drive may take to switch on: it may have to charge its DC link, magnetise the motor and lift a brake."""
_TRIES = 3
_SETTLED = 500 * MS
"""A statusword may still reflect the command before the present one for this long."""
_TOGETHER = SECOND
"""An EMCY this close to a fault reports the same thing."""
_POWER_UP = 5 * SECOND
_OPENINGS = (0x06, 0x80)
"""Controlwords that only a drive is sent: shutdown and fault reset."""
_RUNNING = (None, OPERATIONAL)
_GOALS: dict[Command | None, tuple[State, ...]] = {
    Command.SWITCH_ON: (State.SWITCHED_ON, State.ENABLED),
    Command.ENABLE: (State.ENABLED,),
}
_CHECK_POWER = "Check its power supply, its enable and safe torque off inputs, and its limit switches"


class Word(NamedTuple):
    """The value of one of `cia402.FOLLOWED`, and where it came from."""

    value: int
    frame: Frame
    pdo_id: int | None = None
    """None if an SDO transfer showed it."""
    guessed: bool = False
    """The PDO's mapping is not known."""


@dataclass(slots=True)
class Drive:
    """A drive from one boot-up to the next."""

    booted_at: int | None = None
    """None once it has operated, or if its boot-up is not in the log."""
    sure: bool = False
    """Its words are those of CiA 402."""
    doubtful: Word | None = None
    """Its latest statusword before that was known."""
    status: Word | None = None
    state: State | None = None
    control: Word | None = None
    command: Command | None = None
    """`control` is the word that first gave it."""
    prepared: bool = False
    """It has been told to shut down, the only way out of switch on disabled, since it entered that state."""
    dropped: bool = False
    """It has obeyed the command to operate, and then stopped."""
    tries: int = 0
    error: Word | None = None
    shows_mode: bool = False
    fault: Event | None = None
    warning: Event | None = None
    idle: Event | None = None
    """It is not doing as it is told."""


class Drives:
    def __init__(self, tracker: Tracker, pdos: Pdos) -> None:
        self._tracker, self._pdos = tracker, pdos
        self._drives: defaultdict[int, Drive] = defaultdict(Drive)

    def recognise(self, node: Node, key: int, value: int | None = None) -> None:
        """The node has the object `key`. Without its device type, only that can show it to be a drive."""
        opens = key == cia402.CONTROLWORD and value in _OPENINGS
        if node.profile is None and (opens or key in cia402.TELLING):
            node.set_profile(cia402.PROFILE)
            self._pdos.load(node)

    def take(self, node: Node, key: int, word: Word) -> None:
        if node.profile not in (None, cia402.PROFILE):
            return
        drive = self._drives[node.id]
        if not drive.sure and (node.profile or _shows_drive(key, word.value)):
            drive.sure = True
            self._tracker.state(node.id, "drive_command", drive.command and drive.command.value)
            if drive.doubtful and key != cia402.STATUSWORD:
                self._status(node, drive, drive.doubtful)
        if key == cia402.CONTROLWORD:
            self._control(node, drive, word)
        elif not drive.sure:
            drive.doubtful = word if key == cia402.STATUSWORD else drive.doubtful
        elif key == cia402.STATUSWORD:
            self._status(node, drive, word)
        elif key == cia402.ERROR_CODE:
            drive.error = word
            self._name_fault(node, drive)
        elif key == cia402.MODE_DISPLAY or not drive.shows_mode:
            drive.shows_mode = key == cia402.MODE_DISPLAY
            mode = int.from_bytes([word.value & 0xFF], signed=True)
            name = cia402.MODES.get(mode, f"mode_{mode}")
            self._tracker.state(node.id, "drive_mode", name, inferred=not drive.shows_mode)

    def refute(self, node: Node) -> None:
        """What was guessed to be the node's statusword is none."""
        drive = self._drives[node.id]
        if drive.status and drive.status.guessed:
            for event in filter(None, (drive.fault, drive.warning, drive.idle)):
                event.withdraw()
            self._drives[node.id] = Drive(drive.booted_at)
            self._tracker.state(node.id, "drive", None)

    def booted(self, node: Node) -> None:
        drive = self._drives[node.id]
        for event in filter(None, (drive.fault, drive.warning, drive.idle)):
            event.close()
        self._drives[node.id] = Drive(self._tracker.now, drive.sure)
        for variable in ("drive", "drive_command", "drive_mode") if drive.sure else ():
            self._tracker.state(node.id, variable, None)

    def emergency(self, node: Node, emergency: Event) -> None:
        fault = self._drives[node.id].fault
        if fault and not fault.cause and emergency.time - fault.time <= _TOGETHER:
            fault.update(cause=emergency, severity="info")

    def _status(self, node: Node, drive: Drive, word: Word) -> None:
        tracker, state, before, earlier = self._tracker, cia402.STATES[word.value & 0xFF], drive.state, drive.status
        if state is None:
            return
        drive.status, drive.state = word, state
        tracker.state(node.id, "drive", state.value, inferred=word.guessed)
        if state in FAULTY and not drive.fault:
            # A poll shows only that the fault came since the poll before.
            since = earlier.frame.time if earlier and word.pdo_id is None else word.frame.time
            self._fault(node, drive, word, before, since - _TOGETHER if earlier else None)
        elif state not in FAULTY and drive.fault:
            if drive.booted_at is not None and tracker.now - drive.booted_at < _POWER_UP:
                drive.fault.update(severity="info")  # many drives come up in Fault, to be reset by their controller
            drive.fault.close()
            drive.fault = None
        if word.value & cia402.WARNING and not drive.warning:
            drive.warning = findings.DRIVE_WARNING.begin(tracker, node=node.id, frame=word.frame)
        elif drive.warning and not word.value & cia402.WARNING:
            drive.warning.close()
            drive.warning = None
        if state is State.DISABLED and before not in (None, state):
            drive.prepared = drive.command is Command.SHUTDOWN
        if state is State.ENABLED:
            drive.booted_at, drive.tries, drive.dropped = None, 0, False
        self._compare(node, drive, word, state, before)

    def _compare(self, node: Node, drive: Drive, word: Word, state: State, before: State | None) -> None:
        control, tracker = drive.control, self._tracker
        if state is State.ENABLED or (state in _GOALS.get(drive.command, ()) and not drive.tries):
            self._obeys(drive)
        elif control and before is State.ENABLED and drive.command is Command.ENABLE:
            settled = not tracker.timed or word.frame.time - control.frame.time > _SETTLED
            drive.dropped = settled
            if settled and not drive.fault and node.state in _RUNNING and self._knows_command(node, control):
                values: dict[str, Any] = {"state": words(state), "advice": _CHECK_POWER, "cause": node.latest_fault}
                drive.idle = findings.DRIVE_DROPPED.begin(tracker, node=node.id, frame=word.frame, **values)
        elif control and word.pdo_id is None:
            self._check(node, drive, control)

    def _fault(self, node: Node, drive: Drive, word: Word, before: State | None, since: int | None) -> None:
        cause = node.latest_fault if since is None or node.emergency_at >= since else None
        drive.fault = findings.DRIVE_FAULT.begin(
            self._tracker,
            node=node.id,
            frame=word.frame,
            cause=cause,
            severity="info" if cause else "warning" if word.guessed else None,
            state=before and words(before),
            inferred=word.guessed,
        )
        if not cause and before and (gap := self._pdos.input_gap(node)):
            drive.fault.update(cause=gap, cause_inferred=True)
        if drive.idle and word.frame.time - drive.idle.time <= _TOGETHER:
            drive.idle.update(cause=drive.fault, severity="info")  # it stopped first, and then said why
        if drive.error and drive.error.pdo_id is not None:
            self._name_fault(node, drive)

    def _name_fault(self, node: Node, drive: Drive) -> None:
        if drive.fault and drive.error and (code := drive.error.value) and "error_code" not in drive.fault.details:
            drive.fault.update(error_code=code, meaning=error_words(code, cia402.PROFILE))
            if code in node.faults:
                drive.fault.update(cause=node.faults[code], severity="info")

    def _control(self, node: Node, drive: Drive, word: Word) -> None:
        command = cia402.COMMANDS[word.value & 0xFF]
        if command is drive.command:
            return
        failed = drive.command is Command.ENABLE and drive.state is not State.ENABLED and not drive.dropped
        if failed and drive.control and self._shown_since(node, drive, drive.control.frame):
            drive.tries += 1
            if drive.tries >= _TRIES and self._knows_command(node, word):
                self._not_enabled(node, drive, drive.control)
        drive.command, drive.control, drive.dropped = command, word, False
        drive.prepared |= command is Command.SHUTDOWN
        if drive.sure:
            self._tracker.state(node.id, "drive_command", command.value)
        if command in _GOALS:
            self._wait(node, drive, word)
        elif not drive.tries:
            self._obeys(drive)

    def _wait(self, node: Node, drive: Drive, control: Word) -> None:
        self._tracker.at(self._tracker.now + _PATIENCE, partial(self._check, node, drive, control, again=True))

    def _check(self, node: Node, drive: Drive, control: Word, *, again: bool = False) -> None:
        if self._drives[node.id] is not drive or drive.control is not control or drive.command not in _GOALS:
            return
        if drive.dropped or drive.state in _GOALS[drive.command] or self._tracker.now - control.frame.time < _PATIENCE:
            return
        if self._knows_command(node, control) and self._shown_since(node, drive, control.frame, _PATIENCE // 2):
            self._not_enabled(node, drive, control)
        elif again and not drive.idle:
            self._wait(node, drive, control)

    def _knows_command(self, node: Node, control: Word) -> bool:
        """A PDO of unknown mapping may override a controlword written by SDO, and only a running node takes PDOs."""
        if control.pdo_id is None:
            return not self._pdos.has_unknown_inputs(node)
        return node.state in _RUNNING

    def _shown_since(self, node: Node, drive: Drive, command: Frame, wait: int = 0) -> bool:
        """Whether the state that we hold is known to have held `wait` after a command."""
        if drive.status is None:
            return False
        last = drive.status.frame.number, drive.status.frame.time
        if (can_id := drive.status.pdo_id) is not None:
            if self._pdos.is_sent_on_change(can_id) and node.state == OPERATIONAL and not node.is_lost:
                return self._tracker.now - command.time >= max(wait, _SETTLED)
            last = self._pdos.frames.last(can_id) or last
        return last[0] > command.number and last[1] >= command.time + wait

    def _not_enabled(self, node: Node, drive: Drive, control: Word) -> None:
        if drive.idle or drive.state is None or drive.status is None or drive.command is None:
            return
        advice = _CHECK_POWER
        if drive.fault:
            advice = "It needs a fault reset first"
        elif drive.state is State.DISABLED and not drive.prepared:
            advice = "It leaves that state only on shutdown (0x0006), which the log does not show; have that sent first"
        elif not drive.status.value & cia402.REMOTE:
            advice = f"Its remote bit is clear, so it may be under local control. {_CHECK_POWER}"
        drive.idle = findings.DRIVE_NOT_ENABLED.begin(
            self._tracker,
            node=node.id,
            frame=control.frame,
            time=control.frame.time,
            cause=drive.fault or node.latest_fault,
            severity="info" if drive.fault else None,
            state=words(drive.state),
            command=words(drive.command),
            advice=advice,
        )

    @staticmethod
    def _obeys(drive: Drive) -> None:
        if drive.idle:
            drive.idle.close()
            drive.idle = None


def _shows_drive(key: int, value: int) -> bool:
    """Whether a word cannot be that of a hydraulic valve, which has the same objects."""
    if key == cia402.STATUSWORD:
        return cia402.STATES[value & 0xFF] is not None and bool(value & (0x60 | cia402.REMOTE))
    return key == cia402.CONTROLWORD and value in _OPENINGS
