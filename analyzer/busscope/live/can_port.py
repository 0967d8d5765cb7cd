"""Any python-can interface, listening only."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from busscope.batch import Channel
from busscope.errors import ConfigError
from busscope.live.port import Port
from busscope.live.timebase import AdapterClock, HostClock
from busscope.sources.builder import BatchBuilder
from busscope.sources.messages import add_message, message_time
from busscope.words import MS, SECOND

_IN_TRANSIT = 50 * MS
"""How long a frame may take from the wire to python-can. USB adapters hand theirs over in bursts."""


class CanPort(Port):
    def __init__(self, config: Mapping[str, Any]) -> None:
        from busscope.live.adapters import adapter_for
        from busscope.live.adapters.base import Mode

        self._adapter = adapter = adapter_for(config)
        self._config = adapter.config
        interface, channel = self._config["interface"], self._config["channel"]
        super().__init__(interface if channel is None else str(channel))
        self.in_process = interface == "virtual"
        self._clock = AdapterClock()
        self._latest = 0
        self.plan = f"{self.name}: {interface} at {adapter.rate_in_words()}; {adapter.mode.value}"
        guessed = adapter.sets_bitrate and not adapter.bitrate
        self.risky = guessed and adapter.mode != Mode.SILENT
        rate = f": now {adapter.rate_in_words()}" if adapter.bitrate or guessed else ""
        self.checks = f"the channel, CAN_H and CAN_L, termination, power and the bit rate{rate}"
        if adapter.sets_bitrate and adapter.mode != Mode.ACTIVE:
            self.checks += "; a lone device needs its frames acknowledged: -O listen_only=false"
        if guessed:
            self.notes.append(f"ran at {adapter.rate_in_words()}")
        if adapter.mode in (Mode.ACTIVE, Mode.UNKNOWN):
            self.notes.append(adapter.mode.value)
        if adapter.blind_spot:
            self.notes.append(f"{interface} {adapter.blind_spot}")

    def open(self) -> None:
        self._adapter.open()
        self.doubts = self._adapter.doubts
        self._clock = AdapterClock()

    def read(self, frames: BatchBuilder, clock: HostClock, until: int) -> int:
        adapter = self._adapter
        channel, now = Channel(self.name, bitrate=adapter.bitrate), clock.now()
        while now < until:
            asked = now
            try:
                message = adapter.receive((until - now) / SECOND)
                now = clock.now()
                if message is not None:
                    self._latest = self._clock.on_host(message_time(message.timestamp), now)
                    add_message(frames, message, frames.channel(channel), time=self._latest, socketcan=True)
            except (ValueError, IndexError) as error:  # a garbled line from a serial adapter; the link still stands
                now = clock.now()
                summary = f"The adapter on {self.name} delivered something that is no frame: {error}"
                frames.notice("frames_dropped", summary, channel=self.name, time=self._latest or now)
                continue
            if message is None:
                return max(self._latest, asked - _IN_TRANSIT)
        return self._latest  # more may be waiting

    def close(self, frames: BatchBuilder) -> None:
        self._adapter.close()


def can_ports(
    interface: str | None,
    channels: Sequence[str],
    settings: Sequence[str],
    bitrates: Mapping[str | None, int | None],
    config_file: Path | None,
    context: str | None,
) -> list[CanPort]:
    """One port per channel. Flags beat python-can's environment and configuration file, which beat listen-only.

    `bitrates` is by channel name, with the command line's under None.
    """
    import configparser

    import can.util

    if config_file and not config_file.is_file():
        raise ConfigError(f"{config_file}: no such file")
    given: dict[str, Any] = {"interface": interface} if interface else {}
    for setting in settings:
        key, sign, value = setting.partition("=")
        if not (key and sign):
            raise ConfigError(f"--bus-option {setting}: expected KEY=VALUE, as in fd=true")
        given[key.replace("-", "_")] = value
    ports = []
    for channel in channels or [""]:
        bitrate = bitrates.get(None) or bitrates.get(channel)
        flags = ({"channel": channel} if channel else {}) | ({"bitrate": bitrate} if bitrate else {}) | given
        try:
            ports.append(CanPort(can.util.load_config(config_file, flags, context)))
        except can.CanInterfaceNotImplementedError as error:
            known = ", ".join(sorted(can.VALID_INTERFACES))
            problem = str(error) if interface else "no interface is named with -i or in python-can's configuration"
            raise ConfigError(
                f"{problem}; the interfaces are {known}. To try without hardware: --replay LOG"
            ) from error
        except (ValueError, TypeError, configparser.Error) as error:
            raise ConfigError(f"{config_file or 'python-can configuration'}: {error}") from error
    return ports
