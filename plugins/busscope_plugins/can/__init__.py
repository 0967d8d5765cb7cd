"""The CAN bus itself: errors, controller state, silence, load and the rhythm of each id."""

from busscope.dissect import Context, Dissector, Finding, Setup
from busscope_plugins.can import findings
from busscope_plugins.can.tracker import CanTracker


class Can(Dissector):
    name = "can"
    title = "The CAN bus itself"
    scope = "channel"
    always = True
    findings = Finding.all_in(findings)
    options = {
        "high_load_percent": "The load over one second from which high_bus_load is reported (default 80)",
        "channels.NAME.data_bitrate": "The data-phase bit rate of CAN FD, for the bus load",
    }
    kinds = {
        "bus_error": "Error frames, or a controller at its warning level",
        "error_passive": "The logging controller is error-passive",
        "bus_off": "The logging controller has left the bus",
        "bus_overload": "Overload frames",
        "high_bus_load": "The load is at or above the limit; needs the bit rate",
        "bus_silent": "Nothing at all is on the bus while several cyclic messages are overdue",
        "cycle_gap": "An id with a learned, steady period is overdue; or all such ids of one device are",
        "bus_flood": "One or a few ids take over the bus",
        "stale_data": "A message still comes, but its rolling counter has stopped",
        "id_conflict": "A cyclic id shows two senders",
        "power_failure": "Several devices report a supply failure at once",
        "clock_jump": "The log's times are too coarse for its traffic",
        "restart": "Several devices joined the bus at once, which explains a pause of other messages",
        "frames_dropped": "The logging controller's buffer overflowed, or the logger loses frames",
    }

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._high_load = setup.section.integer("high_load_percent", 80, low=1, high=100) / 100
        self._data_bitrates = {name: s.integer("data_bitrate", None, low=1) for name, s in setup.channels.items()}

    def track(self, context: Context) -> CanTracker:
        return CanTracker(context, self.setup, self._high_load, self._data_bitrates)
