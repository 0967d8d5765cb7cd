"""What judges a recording by the user's own standards, from finished parts: the checks and the baseline."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from busscope.engine.part import Part
    from busscope.engine.results import EventRow

FIRST_NUMBER = 10**9
"""A reviewer sees a batch after its handlers have run. So that no number depends on the batches, its findings are
numbered apart, from here."""


class Reviewer:
    """Append it to `Results.reviewers`, and call `Results.reviewed` whenever its findings change."""

    def see(self, part: Part) -> None:
        """The next part, while the engine still stands at it."""

    def finish(self) -> None:
        """Every part has been seen, and the plugins have had their last word."""

    def revise(self, rows: list[EventRow]) -> list[EventRow]:
        """The findings that are not final yet, with its rulings on them and its own added."""
        return rows

    def checked(self) -> Iterator[tuple[str, str]]:
        """For the summary's `coverage`: topic and text."""
        return iter(())

    def unchecked(self) -> Iterator[tuple[str, str, str | None]]:
        """The same, with what would help."""
        return iter(())
