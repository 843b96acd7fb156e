"""Minimax design of symmetric FIR filters by the Remez exchange (Parks and McClellan, 1972).

scipy's `remez` starts from evenly spread points, which can leave a narrow stop band with none, and
so fails at scattered orders; a search for the least order cannot live with that. This one starts
from the peaks of the least-squares error, and solves each step as a plain linear system.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from dehum.designs import transfer
from dehum.recording import Floats

_POINTS_PER_RIPPLE = 64
"""At least; a peak between two points is then missed by well under 0.1 %."""

_POINTS_PER_BAND = 17
"""Added to each band, so that its edges count and the narrowest is not missed."""

_MAX_EXCHANGES = 25
_CONVERGED = 1.001
_RIDGE = 1e-14
"""Keeps the least-squares system solvable where the order is far more than the bands need."""


@dataclass(frozen=True)
class Mask:
    """Bands as rows of two angles, with the gain wanted in each and how far it may stray."""

    angles: Floats
    gains: Floats
    tolerances: Floats


@dataclass(frozen=True)
class Fit:
    """Taps, and their worst error in units of the tolerance."""

    taps: Floats
    error: float


class _Grid:
    """The dense grid on which a filter of one order is held to the mask."""

    def __init__(self, mask: Mask, order: int) -> None:
        self._order = order
        self._size = 1 << (_POINTS_PER_RIPPLE * order).bit_length()
        self._extra = np.linspace(mask.angles[:, 0], mask.angles[:, 1], _POINTS_PER_BAND).ravel()
        every = np.concatenate([2 * np.pi * np.fft.rfftfreq(self._size), self._extra])
        angles, places = np.unique(every, return_index=True)
        bands = np.searchsorted(mask.angles[:, 0], angles, side="right") - 1
        inside = angles <= mask.angles[bands, 1]
        self.angles, self._places = angles[inside], places[inside]
        self.gains, self.tolerances = mask.gains[bands[inside]], mask.tolerances[bands[inside]]

    def errors(self, taps: Floats) -> Floats:
        middle = self._order // 2
        centred = np.roll(np.pad(taps, (0, self._size - len(taps))), -middle)
        extra = transfer.fir_gain(taps, self._extra) * np.exp(1j * middle * self._extra)
        amplitude = np.concatenate([np.fft.rfft(centred).real, extra.real])
        return np.asarray((amplitude[self._places] - self.gains) / self.tolerances)


def worst_error(mask: Mask, taps: Floats) -> float:
    """Return how far `taps` stray from the mask: 1 or less meets it."""
    return float(np.abs(_Grid(mask, len(taps) - 1).errors(taps)).max())


def minimax(mask: Mask, order: int, enough: float | None = None) -> Fit:
    """Find the best filter of an even `order`, or stop once it is plain if `enough` can be met."""
    best = None
    for fit, bound in _exchanges(mask, order):
        best = fit if best is None or fit.error < best.error else best
        decided = enough is not None and not bound <= enough < best.error
        if decided or best.error <= _CONVERGED * bound:
            break
    assert best is not None
    return best


def _exchanges(mask: Mask, order: int) -> Iterator[tuple[Fit, float]]:
    """Yield each filter tried, with an error that no filter of this order can get under."""
    grid, terms = _Grid(mask, order), order // 2 + 1
    cosines, bound = _least_squares(mask, terms), 0.0
    for _ in range(_MAX_EXCHANGES):
        taps = np.concatenate([cosines[:0:-1] / 2, cosines[:1], cosines[1:] / 2])
        errors = grid.errors(taps)
        yield Fit(taps, float(np.abs(errors).max())), bound
        peaks = _alternating_peaks(errors, terms + 1)
        if len(peaks) <= terms:  # the error is down among the rounding
            return
        swings = grid.tolerances[peaks] * (-1.0) ** np.arange(terms + 1)
        system = np.column_stack([np.cos(np.outer(grid.angles[peaks], np.arange(terms))), swings])
        try:
            solution = np.linalg.solve(system, grid.gains[peaks])
        except np.linalg.LinAlgError:
            return
        cosines, bound = solution[:-1], abs(float(solution[-1]))


def _least_squares(mask: Mask, terms: int) -> Floats:
    lags = np.arange(2 * terms - 1)[:, None, None]
    integrals = np.diff(mask.angles * np.sinc(lags * mask.angles / np.pi))[:, :, 0]
    weights = (mask.tolerances.min() / mask.tolerances) ** 2
    moments = integrals @ weights
    gram = linalg.toeplitz(moments[:terms]) + linalg.hankel(moments[:terms], moments[terms - 1 :])
    gram[np.diag_indices(terms)] += _RIDGE * moments[0]
    return np.asarray(np.linalg.solve(gram, 2 * integrals[:terms] @ (weights * mask.gains)))


def _alternating_peaks(errors: Floats, count: int) -> NDArray[np.intp]:
    """Pick at most `count` of the largest peaks, keeping their signs alternating."""
    sizes = np.abs(errors)
    starts = np.flatnonzero(np.diff(errors > 0, prepend=errors[0] <= 0))
    heights = np.repeat(np.maximum.reduceat(sizes, starts), np.diff(starts, append=len(errors)))
    tops = np.flatnonzero(sizes >= heights)
    peaks = tops[np.unique(np.searchsorted(starts, tops, side="right"), return_index=True)[1]]
    while len(peaks) > count:
        least, last = int(sizes[peaks].argmin()), len(peaks) - 1
        if len(peaks) == count + 1 or least in (0, last):
            dropped = [0 if sizes[peaks[0]] < sizes[peaks[last]] else last]
        else:
            dropped = [least, min(least - 1, least + 1, key=lambda at: sizes[peaks[at]])]
        peaks = np.delete(peaks, dropped)
    return peaks
