"""Signals that a measurement file holds already decoded."""

from collections.abc import Iterator

from busscope.dissect import Claim, Context, Dissector, Evidence, Strength
from busscope_plugins.mdf.tracker import MdfTracker


class Mdf(Dissector):
    name = "mdf"
    title = "Decoded signals in an MDF file"
    always = True

    def claim(self, evidence: Evidence) -> Iterator[Claim]:
        for seen in evidence.unclaimed:
            if seen.serial and evidence.channel.groups:
                yield Claim(seen, Strength.CERTAIN, "records of decoded signals")

    def track(self, context: Context) -> MdfTracker | None:
        return MdfTracker(context) if context.channel.groups else None
