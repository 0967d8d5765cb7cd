"""What a view gives to the table, the detail pane and the keys."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

from busscope.tui.model import Model
from busscope.tui.store.frames import FrameRow
from busscope.tui.store.signals import Value
from busscope.tui.text import DIM, TEXT, Line, fit, styled, wrapped


class Column(NamedTuple):
    """Where room is short, the columns of least `need` go first; those of 9 stay."""

    title: str
    most: int = 24
    need: int = 9
    right: bool = False


@dataclass(slots=True)
class Sheet:
    """The detail pane's content. The first `pinned` lines do not scroll; `values` has the line of each value."""

    width: int
    lines: list[Line] = field(default_factory=list)
    values: list[tuple[int, Value]] = field(default_factory=list)
    pinned: int = 0

    def heading(self, text: str) -> None:
        self.lines += [[], [styled(text, DIM, bold=True)]]

    def fact(self, name: str, text: object, colour: str = TEXT, indent: int = 10) -> None:
        if text is not None and text != "":
            self.lines += wrapped(str(text), self.width, colour, [*fit([styled(name, DIM)], indent - 1), styled(" ")])


class View:
    title: ClassVar[str]
    table: ClassVar[str]
    """The table that an export writes."""
    nothing: ClassVar[str]
    wraps: ClassVar[bool] = False
    """Whether the last column may take several lines while all rows fit."""
    hints: ClassVar[Sequence[tuple[str, str]]] = ()

    def __init__(self, model: Model) -> None:
        self.model = model
        self.top = 0
        self.widths: dict[int, int] = {}

    def count(self) -> int:
        raise NotImplementedError

    def index(self) -> int:
        """The chosen row. This and all that follow are asked only while there are rows."""
        raise NotImplementedError

    def place(self) -> tuple[int, int]:
        """The chosen row as "3 of 8"."""
        return self.index() + 1, self.count()

    def choose(self, index: int) -> None:
        raise NotImplementedError

    def columns(self) -> Sequence[Column]:
        return ()

    def cells(self, index: int, width: int) -> Sequence[Line]:
        return ()

    def describe(self, sheet: Sheet) -> None:
        """Fill the detail pane."""

    def frame(self) -> FrameRow | None:
        """The frame behind the chosen row."""
        return None
