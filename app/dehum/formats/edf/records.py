"""Choosing the data record: EDF gives a rate only as samples per record over a short decimal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dehum.errors import OptionError
from dehum.formats.edf.header import NUMBER_WIDTH
from dehum.recording import Channel, Floats

_LONGEST_S = 10.0
"""A longer record could need seconds of padding; it is used only for very slow channels."""

_MOST_SAMPLES = 1 << 20
_MOST_RECORDS = 10**NUMBER_WIDTH - 1
_ADVISED_BYTES = 61_440
"""The specification advises records of at most this size."""

_EXACT = 1e-12
_CLOSE = 1e-6
"""A rate this near is out by under a tenth of a second a day, far less than a recorder's clock."""

_TOLERABLE = 1e-4
_SMALL_OVERHEAD_BYTES = 2 << 20
"""Short records may spend this, or a quarter of the samples' size, on their annotation signal."""

_LENGTHS_WEIGHED = 32
"""How many stretches' padding is added up to compare one record with another."""


@dataclass(frozen=True)
class RecordPlan:
    """A record's duration as the header gives it, and each channel's samples in it."""

    duration: str
    counts: list[int]


def plan_records(channels: Sequence[Channel], sample_bytes: int, overhead_bytes: int) -> RecordPlan:
    """Pick the record that keeps the rates exact, then one that needs no padding, then 1 s."""
    kinds = list({(c.fs, c.length): c for c in channels}.values())
    rates = np.array([[channel.fs] for channel in kinds])
    longest_s = max(_LONGEST_S, 2 / rates.min())
    durations = _as_written(
        np.arange(1, min(_MOST_SAMPLES, longest_s * rates.max()) + 1) / rates.max()
    )
    counts = np.maximum(1, np.rint(durations * rates))
    error = np.abs(counts / durations / rates - 1).max(axis=0)
    records = np.ceil(max(channel.length / channel.fs for channel in kinds) / durations)
    data_bytes = sample_bytes * sum(channel.length for channel in channels)
    wasteful = records * overhead_bytes > max(_SMALL_OVERHEAD_BYTES, data_bytes / 4)
    oversize = durations * sample_bytes * sum(channel.fs for channel in channels) > _ADVISED_BYTES
    padding = _padding(kinds, counts)
    order = np.lexsort(  # the last key counts most
        (
            np.abs(np.log(durations)),
            error,
            padding,
            # Even the last bit counts, so that other readers' division gives the very rate.
            np.where(error < _EXACT, error, 0),
            oversize,
            padding > 0,
            error >= _EXACT,
            wasteful,
            np.where(error < _CLOSE, 0, error),
            records > _MOST_RECORDS,
        )
    )
    best = order[0]
    if error[best] > _TOLERABLE or records[best] > _MOST_RECORDS:
        listed = ", ".join(f"{rate:g}" for rate in np.unique(rates))
        raise OptionError(
            f"No EDF data record fits the rates {listed} Hz. Use format=mat or format=json.",
            option="format",
            choices=["mat", "json"],
        )
    duration = f"{durations[best]:.6f}".rstrip("0").rstrip(".")
    return RecordPlan(duration, [max(1, round(float(duration) * c.fs)) for c in channels])


def _as_written(durations: Floats) -> Floats:
    """Round to what eight characters can say."""
    whole_digits = np.floor(np.log10(np.maximum(durations, 1))) + 1
    scale = 10 ** np.maximum(0, NUMBER_WIDTH - 1 - whole_digits)
    written: Floats = np.clip(np.rint(durations * scale) / scale, 1e-6, _MOST_RECORDS)
    return written


def _padding(kinds: Sequence[Channel], counts: Floats) -> Floats:
    """Say, for each candidate, about how many samples it would have to add."""
    total = np.zeros(counts.shape[1])
    for channel, count in zip(kinds, counts, strict=True):
        lengths = [stop - start for start, stop in channel.stretches]
        for length in {math.gcd(*lengths), *lengths[:_LENGTHS_WEIGHED]}:
            total += -length % count
    return total
