"""Find the mains frequency in a block of samples.

The evidence is a spectrum of frames in which QRS complexes weigh almost nothing, so hum shows far
below where it would in a plain one. A regular heartbeat leaves a comb of lines in any spectrum;
hum must therefore stand well over every other peak near it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from dehum.analysis.blanks import find_blanks
from dehum.analysis.frames import Grid, alias_hz
from dehum.analysis.noise import weigh
from dehum.recording import Block, Complexes, Floats

LOWEST_ALIAS_HZ = 30.0
"""Below this the ECG is strong, so an alias there is neither sought nor removed unasked."""

NYQUIST_GUARD_HZ = 0.5
"""A line this near half the rate cannot be told from its own mirror image."""

LEAST_FRAMES = 16

_GRIDS_HZ = (50.0, 60.0)
_AUTO_CENTRE_HZ, _AUTO_REACH_HZ = 55.0, 10.0
_GIVEN_REACH = 0.08
_NOMINAL_REACH = 0.01
"""Real grids, seen through a recorder's clock, keep within this share of their nominal value."""

_SEGMENT_S = 6.0
_FLANK_HZ = (2.0, 7.0)
"""Neighbouring peaks are sought this far away: clear of drift, and past a heartbeat's next line."""

_CHANCE_NATS = 2.0
"""What a lead shows by chance at any frequency, and so adds nothing to the evidence."""

_NOMINAL_NATS, _ELSEWHERE_NATS = 10.0, 22.0
_NOMINAL_LEAD, _ELSEWHERE_LEAD = 3.0, 6.0
"""Hum needs this much evidence, and this many times that of the highest peak on its flanks."""

_PLAIN_NATS = 300.0
_FIRST_LOOK_LEADS = 2
_FIRST_LOOK_S = 12.0


@dataclass(frozen=True)
class Sighting:
    """Hum that was found: its frequency, the harmonic that shows it best, and the evidence."""

    mains_hz: float
    order: int
    evidence_nats: float


def find_mains(block: Block, fs: float, near_hz: float | None = None) -> float | None:
    """Return the frequency of the hum in `block` (45-65 Hz, or near `near_hz`), or None."""
    sighting = sight_mains(block, fs, near_hz)
    return sighting.mains_hz if sighting else None


def sight_mains(block: Block, fs: float, near_hz: float | None = None) -> Sighting | None:
    """Like `find_mains`, with more detail. Plain hum is settled from a corner of the block."""
    corner = block[: int(_FIRST_LOOK_S * fs), :_FIRST_LOOK_LEADS]
    if 2 * corner.size < block.size:
        first = _search(corner, fs, near_hz, (1,))
        if first and first.evidence_nats > _PLAIN_NATS and _nominal(first.mains_hz, near_hz):
            return first
    return _search(block, fs, near_hz, (1, 2, 3))


def _nominal(mains_hz: Floats | float, near_hz: float | None) -> Floats:
    grids = np.array(_GRIDS_HZ if near_hz is None else (near_hz,))
    return np.asarray(np.abs(np.divide.outer(mains_hz, grids) - 1).min(axis=-1) <= _NOMINAL_REACH)


def _search(
    block: Block, fs: float, near_hz: float | None, orders: tuple[int, ...]
) -> Sighting | None:
    grid = Grid(fs, near_hz or _AUTO_CENTRE_HZ)
    reach_hz = min(_AUTO_REACH_HZ, _GIVEN_REACH * near_hz if near_hz else np.inf)
    lowest_hz = min(LOWEST_ALIAS_HZ, grid.mains_hz - reach_hz)
    if len(block) < LEAST_FRAMES * grid.hop or alias_hz(grid.mains_hz, fs) + reach_hz < lowest_hz:
        return None
    orders = tuple(k for k in orders if k == 1 or k * (grid.mains_hz - reach_hz / 2) < fs / 2)
    weighted = _weighted_frames(block, grid, orders, 0.0 if near_hz else _AUTO_REACH_HZ / 2)
    offsets_hz, evidence = _evidence(weighted, grid)
    trial_hz = grid.mains_hz + offsets_hz[np.abs(offsets_hz) <= reach_hz + 0.2]
    shown_hz, nominal = alias_hz(trial_hz, fs), _nominal(trial_hz, near_hz)
    # Harmonics count only near a real grid's frequency, where they cannot be another's alias.
    counted = [nominal & (k * trial_hz < fs / 2 - NYQUIST_GUARD_HZ) for k in orders]
    counted[0] = (shown_hz >= lowest_hz) & (shown_hz < fs / 2 - NYQUIST_GUARD_HZ)
    counted[0] &= nominal | (trial_hz < fs / 2) | (near_hz is not None)
    each = np.array(
        [
            np.interp(k * (trial_hz - grid.mains_hz), offsets_hz, row) * mask
            for k, row, mask in zip(orders, evidence, counted, strict=True)
        ]
    )
    total = each.sum(axis=0)
    # Of a line and its mirror image, which are equally plain, the one on a real grid is meant.
    best = int((total * np.where(nominal, 2.0, 1.0)).argmax())
    line = 0 if each[0, best] > _NOMINAL_NATS else int(each[:, best].argmax())
    order = orders[line]
    peak = int(np.abs(offsets_hz - order * (trial_hz[best] - grid.mains_hz)).argmin())
    rival = _highest_flank(grid, order, offsets_hz, evidence[line], peak, len(block) / fs)
    least, lead = (
        (_NOMINAL_NATS, _NOMINAL_LEAD) if nominal[best] else (_ELSEWHERE_NATS, _ELSEWHERE_LEAD)
    )
    if total[best] < least or each[line, best] < lead * rival:
        return None
    mains_hz = grid.mains_hz + _summit(offsets_hz, evidence[line], peak) / order
    return Sighting(mains_hz, order, float(total[best]))


def _weighted_frames(
    block: Block, grid: Grid, orders: tuple[int, ...], null_hz: float
) -> Complexes:
    """Weigh frames by a measure of noise that is blind to hum at `null_hz` from the centre."""
    folded = grid.fold(block)
    blanks = find_blanks(folded, len(block))
    blanks.bridge(folded)
    frames = grid.analyse(folded, orders)
    frames *= np.exp(-1j * np.outer(orders, grid.steady_phase(frames.shape[2])))
    middle = -2 * np.cos(2 * np.pi * null_hz * np.array(orders) / grid.frame_hz)
    weights = weigh(frames, np.maximum(2 * blanks.filled - 1, 0), middle, 0.0, blanks.least)
    # Each line is brought to about unit size, so that single precision is enough in any unit.
    return np.asarray(frames * (weights / np.sqrt(weights.mean(axis=2, keepdims=True) + 1e-300)))


def _evidence(weighted: Complexes, grid: Grid) -> tuple[Floats, Floats]:
    """Return offsets from each line, and there the log-likelihood ratio for hum in any lead."""
    leads, lines, count = weighted.shape
    segments = max(1, round(count / grid.frames(_SEGMENT_S)))
    size = count // segments
    pieces = weighted[:, :, : segments * size].astype(np.complex64)
    points = 8 * fft.next_fast_len(max(size // 4, 32))
    spectra = fft.fft(pieces.reshape(leads, lines, segments, size), points)
    power = fft.fftshift((spectra.real**2 + spectra.imag**2).sum(axis=2), axes=-1)
    ratio = np.maximum(power / _floor(power, segments), 1)
    nats = np.maximum(segments * (ratio - 1 - np.log(ratio)) - _CHANCE_NATS, 0)
    return fft.fftshift(fft.fftfreq(points, 1 / grid.frame_hz)), nats.sum(axis=0, dtype=np.float64)


def _floor(power: Floats, segments: int) -> Floats:
    """Follow the mean level under any lines, from the medians of overlapping quarters."""
    points = power.shape[-1]
    eighth = points // 8
    medians = np.stack(
        [np.sort(power[..., i * eighth : (i + 2) * eighth : 2])[..., eighth // 2] for i in range(7)],
        axis=-1,
    )
    place = np.clip(np.arange(points) / eighth - 1, 0, 6 - 1e-9)
    below, share = place.astype(int), (place % 1).astype(power.dtype)
    level = medians[..., below] * (1 - share) + medians[..., below + 1] * share
    return np.asarray(level / (1 - 0.31 / segments) + 1e-20)


def _highest_flank(
    grid: Grid, order: int, offsets_hz: Floats, evidence: Floats, peak: int, duration_s: float
) -> float:
    near_hz, far_hz = _FLANK_HZ
    near_hz = max(near_hz, 2 / duration_s)
    shown_hz = alias_hz(order * grid.mains_hz + offsets_hz, grid.fs)
    distance_hz = np.abs(shown_hz - shown_hz[peak])
    flank = (distance_hz >= near_hz) & (distance_hz <= max(far_hz, 2 * near_hz))
    return float(evidence[flank].max(initial=0.0))


def _summit(offsets_hz: Floats, evidence: Floats, peak: int) -> float:
    """Place a peak between the points of the spectrum, by a parabola."""
    peak = min(max(peak, 2), len(evidence) - 3)
    peak += int(evidence[peak - 1 : peak + 2].argmax()) - 1
    left, top, right = np.sqrt(evidence[peak - 1 : peak + 2])
    shift = np.clip((right - left) / (4 * top - 2 * left - 2 * right + 1e-12), -1, 1)
    return float(offsets_hz[peak] + shift * (offsets_hz[1] - offsets_hz[0]))
