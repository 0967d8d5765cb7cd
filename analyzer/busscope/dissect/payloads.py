"""Decodes many reassembled messages at once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from busscope.dissect.layout import Layout
from busscope.dissect.ragged import Ragged
from busscope.dissect.tracker import Tracker


def decode_payloads(
    tracker: Tracker, layout: Layout, payloads: Sequence[bytes], frames: Sequence[int], node: int | None
) -> None:
    """From `scan` or `settle`: as `Tracker.decode_payload`, for messages that these `frames` of the batch completed."""
    if len(payloads) != len(frames):
        raise ValueError(f"{len(payloads)} payloads for {len(frames)} frames")
    if len(frames):
        context, which = tracker._context, np.zeros(len(frames), np.intp)
        joined = Ragged.of(payloads)
        context.labels.decode_payloads(context.protocol, np.array(frames), lambda: joined, [(layout, node)], which)
