"""What the project file says."""

from __future__ import annotations

from busscope.dissect import MS, Section


class Config:
    def __init__(self, section: Section) -> None:
        self.answer_timeout = section.integer("answer_timeout_ms", 1000, low=1, high=3_600_000) * MS
        self.responders: dict[int, int | None] = {}
        """The response id of each declared id, in either direction; None for a request id that ECUs share."""
        self.routes: dict[tuple[int, int | None], int] = {}
        """With extended addressing: the response id for each request id and address."""
        self.names: dict[int, str] = {}
        for ecu in section.tables("ecus"):
            ecu.require("request_id", "response_id")
            request, response = (ecu.integer(key, 0, high=0x1FFFFFFF) for key in ("request_id", "response_id"))
            if request == response:
                ecu.fail("response_id", "must differ from request_id")
            self.responders.update({request: response, response: response})
            if (address := ecu.integer("address", None, high=0xFF)) is not None:
                self.responders[request], self.routes[request, address] = None, response
            if name := ecu.text("name", None):
                self.names[response] = name
