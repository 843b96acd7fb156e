"""Each channel's hum as last fitted, and the stand-ins for missing samples that it gives.

A filter that skipped missing samples would lose the hum's phase, and ring. So it is fed the hum,
carried on, plus a straight line for the ECG. These stand-ins never reach the output.
"""

from dataclasses import replace

import numpy as np

from dehum.cancel.gaps import NEVER, Indices, Recent
from dehum.cancel.priming import Past, Primer
from dehum.designs.transfer import Complexes
from dehum.recording import Block, Floats

_STALE_WINDOWS = 3
"""A fit older than this many windows says nothing of the hum's phase."""


class Bridge:
    """Fills gaps for `reach_rows`, looking across those of up to `span_rows` to their far side."""

    def __init__(self, primer: Primer, width: int, span_rows: int, reach_rows: int) -> None:
        self._primer, self.span_rows, self.reach_rows = primer, span_rows, reach_rows
        self.amplitudes: Complexes = np.zeros((len(primer.angles), width), np.complex128)
        self.tuning: Floats = np.ones(width)
        self.anchors: Indices = np.zeros(width, np.int64)

    def refit(self, channels: Indices, window: Block, start: int) -> None:
        """Fit `window`, which begins at row `start`. If it is too short, a recent fit stands."""
        fitted, tuning = self._primer.fit(window)
        found = ~np.isnan(tuning)
        stale = start - self.anchors[channels] > _STALE_WINDOWS * self._primer.window_rows
        self.amplitudes[:, channels[stale]] = 0
        self.amplitudes[:, channels[found]] = fitted[:, found]
        self.tuning[channels[found]], self.anchors[channels[found]] = tuning[found], start

    def past(self, channels: Indices, window: Block, start: int) -> Past:
        """Tell what came before `window`, which begins at row `start`."""
        angles, tuning = self._primer.angles, self.tuning[channels]
        turns = np.exp(1j * np.outer(angles, tuning * (start - self.anchors[channels])))
        hum = Past(angles, tuning, self.amplitudes[:, channels] * turns, np.zeros(len(channels)))
        rows = window[: max(1, self._primer.baseline_rows)]
        rest = rows - hum.rows(0, len(rows))
        counts = np.maximum(1, (~np.isnan(rest)).sum(axis=0))
        return replace(hum, level=np.nansum(rest, axis=0) / counts)

    def fill(self, recent: Recent, channel: int, column: Floats, start: int) -> None:
        """Put stand-ins into `column`, the rows of `channel` from `start`, wherever it is NaN."""
        places = np.flatnonzero(np.isnan(column))
        if not len(places):
            return
        column[places] = 0
        gaps = recent.gaps[channel]
        gap = gaps.starts.searchsorted(places + start, side="right") - 1
        before, after = gaps.starts[gap] - 1, gaps.stops[gap]
        near = (before >= recent.first) & (places + start - before <= self.reach_rows)
        rows, before, after = places[near] + start, before[near], after[near]
        crossed = (after - before - 1 <= self.span_rows) & (after < recent.stop)
        left = self._ecg(recent, channel, before)
        right = self._ecg(recent, channel, np.where(crossed, after, before))
        line = left + (right - left) * (rows - before) / np.where(crossed, after - before, NEVER)
        column[rows - start] = line + self._hum(channel, rows)

    def extend(self, recent: Recent, channel: int, start: int, count: int) -> Floats:
        """Return `count` rows from `start` as if the signal had ended before it."""
        last = recent.last_before(channel, start)
        if last < recent.first:
            return np.zeros(count)
        held = self._ecg(recent, channel, np.array([last]))
        return held + self._hum(channel, np.arange(start, start + count))

    def _ecg(self, recent: Recent, channel: int, rows: Indices) -> Floats:
        return np.asarray(recent.rows[rows - recent.first, channel] - self._hum(channel, rows))

    def _hum(self, channel: int, rows: Indices) -> Floats:
        angles = self._primer.angles * self.tuning[channel]
        waves = np.exp(1j * np.outer(rows - self.anchors[channel], angles))
        return np.asarray((waves * self.amplitudes[:, channel]).real.sum(axis=1))
