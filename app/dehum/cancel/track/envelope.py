"""One lead's hum between two cuts: a fixed wave shape times one gain, and what departs from it."""

import numpy as np

from dehum.analysis.noise import bin_sums
from dehum.cancel.track.spline import smooth
from dehum.jit import kernel
from dehum.recording import Complexes, Floats

PRESENT_SNR = 9.0
"""Noise alone gives a harmonic this much once in 8,000 tries."""

_DEPARTURE_Z = 5.0
_DEPARTURE_MERIT = 25.0
_FIRST_BIN_FRAMES = 6


def fit_gain(
    frames: Complexes, weights: Floats, gain: Floats, span: slice, top_cutoff: float
) -> Complexes:
    """Improve `gain` over `span` of one lead's lines x frames; return the shape that it scales."""
    shape = fit_shape(frames, weights, gain, span.start, span.stop)
    sums, totals = _gain_evidence(frames, weights, shape, span.start, span.stop)
    if not shape.any():
        gain[span] = 1.0
        return shape
    gain[span] = smooth(sums, totals, top_cutoff)[0][0]
    return fit_shape(frames, weights, gain, span.start, span.stop)


def fit_departure(residual: Complexes, weights: Floats, top_cutoff: float) -> Complexes | None:
    """Follow what one line does apart from the rest, if the data show that it does anything."""
    if _unevenness(residual, weights) < _DEPARTURE_Z:
        return None
    sums = 2 * weights * residual
    fitted, merit = smooth(np.array([sums.real, sums.imag]), 2 * weights, top_cutoff)
    return fitted[0] + 1j * fitted[1] if merit > _DEPARTURE_MERIT else None


@kernel
def fit_shape(frames: Complexes, weights: Floats, gain: Floats, start: int, stop: int) -> Complexes:
    """Return each line's complex size; zero where it does not stand clear of the noise."""
    shape = np.zeros(len(frames), np.complex128)
    g = gain[start:stop]
    for k in range(len(frames)):
        z, w = frames[k, start:stop], weights[k, start:stop]
        real = imag = total = 0.0
        for m in range(len(g)):
            real += w[m] * g[m] * z[m].real
            imag += w[m] * g[m] * z[m].imag
            total += w[m] * g[m] * g[m]
        power = real * real + imag * imag
        if power > PRESENT_SNR * total > 0:
            shape[k] = complex(real, imag) * ((1 - total / power) / total)
    return shape


@kernel
def _gain_evidence(
    frames: Complexes, weights: Floats, shape: Complexes, start: int, stop: int
) -> tuple[Floats, Floats]:
    sums, totals = np.zeros((1, stop - start)), np.zeros(stop - start)
    for k in range(len(frames)):
        z, w, b, row = frames[k, start:stop], weights[k, start:stop], shape[k], sums[0]
        power = 2 * (b.real**2 + b.imag**2)
        for m in range(len(totals) if power else 0):
            row[m] += 2 * w[m] * (b.real * z[m].real + b.imag * z[m].imag)
            totals[m] += w[m] * power
    return sums, totals


@kernel
def _unevenness(residual: Complexes, weights: Floats) -> float:
    """Return how many standard deviations over noise the residual is, at its worst time scale."""
    sums, totals = bin_sums(residual, weights, _FIRST_BIN_FRAMES)
    bins, worst = len(sums), 0.0
    while bins > 1:
        excess, used = 0.0, 0
        for j in range(bins):
            if totals[j] > 0:
                excess += (sums[j].real ** 2 + sums[j].imag ** 2) / totals[j] - 1
                used += 1
        # The noise level is itself known only to a tenth or so.
        worst = max(worst, excess / np.sqrt(used + 1 + (0.1 * used) ** 2))
        for j in range((bins + 1) // 2):
            pair = min(2 * j + 1, bins - 1)
            extra = 1.0 if pair > 2 * j else 0.0
            sums[j], totals[j] = sums[2 * j] + sums[pair] * extra, totals[2 * j] + totals[pair] * extra
        bins = (bins + 1) // 2
    return worst


@kernel
def add_phase_evidence(
    frames: Complexes, weights: Floats, model: Complexes, orders: Floats, trust: Floats,
    errors: Floats, totals: Floats,
) -> None:  # fmt: skip
    """Add what every line of every lead says of the mains phase: weighted errors, and weights."""
    for lead in range(frames.shape[0]):
        for k in range(frames.shape[1]):
            z, w, a = frames[lead, k], weights[lead, k], model[lead, k]
            first, second = 2 * trust[lead, k] * orders[k], 2 * trust[lead, k] * orders[k] ** 2
            for m in range(len(errors) if first else 0):
                errors[m] += first * w[m] * (a[m].real * z[m].imag - a[m].imag * z[m].real)
                totals[m] += second * w[m] * (a[m].real ** 2 + a[m].imag ** 2)
