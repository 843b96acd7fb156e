"""Guess what came before a signal's first sample, so that a filter can start as if long settled.

The guess is a level plus the hum. The hum is fitted by least squares in which each sample weighs
the inverse of the misfit around it, so a QRS complex counts for next to nothing. Each harmonic has
a steady part and a slow ramp, which takes up a mains that is a little off the stated frequency.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from dehum.designs.transfer import Complexes
from dehum.recording import BLOCK_VALUES, Block, Floats

_WINDOW_CYCLES = 30
"""Long enough to hold quiet signal beside the widest QRS, short enough for hum to be steady."""

_MOST_WINDOW_ROWS = 16384
"""Bounds the cost of a fit at audio rates, where it still holds seventeen cycles."""

_LEAST_CYCLES = 1.5
"""In less than this, hum cannot be told from the ECG."""

_MOST_HARMONICS = 20
"""The cost of a fit grows as the square of their number, and hum has little power further up."""

_RAMP_CYCLES = 500
"""A ramp is a sine with this period, in mains cycles: straight within a window, yet bounded."""

_AVERAGE_CYCLES = 0.6
"""A moving average this long is taken away first. It holds the P and T waves, and little hum."""

_PLAIN_ROUNDS, _SHRINKING_ROUNDS = 2, 3
"""The first rounds find the weights; the rest shrink away the terms that the data do not need."""

_LEAST_MISFIT = 1e-12
"""Keeps the weights finite on a signal with no noise, relative to its power."""


@dataclass(frozen=True)
class Past:
    """Row n < 0 of each channel was `level` plus the real part of amplitudes x exp(j angles n)."""

    angles: Floats
    amplitudes: Complexes
    level: Floats

    def samples(self, count: int) -> Block:
        """Return the last `count` rows."""
        waves = np.exp(1j * np.outer(np.arange(-count, 0), self.angles))
        return np.asarray((waves @ self.amplitudes).real + self.level)


@dataclass(frozen=True)
class Primer:
    """Fits hum at the frequencies `hz`, in rising order; with none, there is only a level.

    A notch must meet no step, so the level is that of the first sample. A filter that takes the
    baseline out wants the baseline instead, which is the mean of `baseline_rows`.
    """

    fs: float
    hz: tuple[float, ...] = ()
    baseline_rows: int = 0

    @cached_property
    def window_rows(self) -> int:
        """The most rows that priming looks at."""
        if not self.hz:
            return max(1, self.baseline_rows)
        return min(round(_WINDOW_CYCLES * self._cycle_rows), _MOST_WINDOW_ROWS)

    @cached_property
    def least_rows(self) -> int:
        return max(6, round(_LEAST_CYCLES * self._cycle_rows))

    @cached_property
    def angles(self) -> Floats:
        """Radians to a row: the harmonics, then each of them raised by the ramp's, then lowered."""
        steady = 2 * np.pi * np.array(self.hz[:_MOST_HARMONICS]) / self.fs
        return np.concatenate([steady, steady + self._ramp_angle, steady - self._ramp_angle])

    def fit(self, window: Block) -> Complexes:
        """Return the amplitudes at `angles` as of row 0; NaN for a channel with too few samples."""
        amplitudes = np.full((len(self.angles), window.shape[1]), np.nan, np.complex128)
        present = ~np.isnan(window)
        enough = (present.sum(axis=0) >= self.least_rows) & bool(self.hz)
        # Channels that miss the same rows share a basis.
        alike: dict[bytes, list[int]] = {}
        for channel in np.flatnonzero(enough).tolist():
            alike.setdefault(present[:, channel].tobytes(), []).append(channel)
        for channels in alike.values():
            first, last = np.flatnonzero(present[:, channels[0]])[[0, -1]]
            fitted = self._fit_alike(window[first : last + 1, channels])
            amplitudes[:, channels] = fitted * np.exp(-1j * self.angles * first)[:, None]
        return amplitudes

    @property
    def _cycle_rows(self) -> float:
        return self.fs / self.hz[0] if self.hz else 1.0

    @property
    def _ramp_angle(self) -> float:
        return 2 * np.pi / (_RAMP_CYCLES * self._cycle_rows)

    def _fit_alike(self, window: Block) -> Complexes:
        present, middle = ~np.isnan(window[:, 0]), (len(window) - 1) / 2
        rows = np.arange(len(window))
        waves = np.exp(-1j * np.outer(rows, self.angles[: len(self.angles) // 3]))
        ramp = np.sin(self._ramp_angle * (rows - middle))[:, None]
        basis = self._detrend(np.hstack([waves, waves * ramp]).view(np.float64), present)
        targets = self._detrend(np.nan_to_num(window - window[0]), present)
        scale = np.maximum(np.abs(targets).max(axis=0), np.finfo(np.float64).tiny)
        series, batch = (targets / scale).T, max(1, BLOCK_VALUES // basis.size)
        terms = [
            _solve(basis, series[first : first + batch], round(_LEAST_CYCLES * self._cycle_rows))
            for first in range(0, len(series), batch)
        ]
        steady, sloping = np.split(np.vstack(terms).T * scale, 2)
        turn = np.exp(-1j * self._ramp_angle * middle) / 2j
        return np.vstack([steady, sloping * turn, sloping * turn.conjugate()])

    def _detrend(self, columns: Floats, present: np.typing.NDArray[np.bool_]) -> Floats:
        """Return the rows that are present, less their moving average."""
        size = max(3, round(_AVERAGE_CYCLES * self._cycle_rows) | 1)
        counted = present[:, None].astype(np.float64)
        sums = uniform_filter1d(columns * counted, size, axis=0, mode="constant")
        counts = uniform_filter1d(counted, size, axis=0, mode="constant")
        return np.asarray(columns[present] - sums[present] / counts[present])


def _solve(basis: Floats, series: Floats, misfit_rows: int) -> Complexes:
    """Fit each of `series`, which peak at 1, with the basis's pairs of columns as complex terms."""
    weights = np.full(series.shape, 1 / np.sqrt(_LEAST_MISFIT))
    spread = np.full((len(series), basis.shape[1]), 100.0)
    for round_number in range(1, _PLAIN_ROUNDS + _SHRINKING_ROUNDS + 1):
        weighted = basis.T * weights[:, None, :]
        normal = (weighted @ basis) * spread[:, :, None] * spread[:, None, :]
        normal += np.eye(basis.shape[1]) * (1 + _LEAST_MISFIT * normal)
        moments = (weighted @ series[:, :, None]) * spread[:, :, None]
        terms = np.linalg.solve(normal, moments)[:, :, 0] * spread
        misfit = np.abs(uniform_filter1d((series - terms @ basis.T) ** 2, misfit_rows, axis=1))
        quiet = np.sort(misfit, axis=1)[:, [misfit.shape[1] // 4]]
        weights = 1 / (misfit + quiet + _LEAST_MISFIT)
        if round_number >= _PLAIN_ROUNDS:
            spread = np.repeat(np.abs(terms.view(np.complex128)), 2, axis=1) / np.sqrt(2)
    return np.asarray(terms.view(np.complex128))
