"""CSV exports of comma.ai's cabana. Early versions wrote the id in decimal."""

from __future__ import annotations

from busscope.sources.text.tools import ToolReader


class CabanaReader(ToolReader):
    name = "cabana"
    title = "CSV of comma.ai's cabana"
    columns = "time=time, addr=id_dec, bus=channel, data=data"

    def _row(self, line: str, cut: bool) -> None:
        """With no length column, spoiled bytes cannot be restored. The frame's time and id still count."""
        try:
            super()._row(line, cut)
        except ValueError as error:
            cells = self._cells(line)
            if cut or len(cells) != len(self._layout.roles) or self._data_at != len(cells) - 1:
                raise
            super()._row(line[: line.rindex(str(self._layout.delimiter)) + 1], False)
            self._damage(f"{error}; the frame is kept without its bytes")
