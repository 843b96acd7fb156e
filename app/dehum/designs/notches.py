"""Where a design's notches truly lie, how deep and wide they are, and what is left between."""

from dataclasses import dataclass

import numpy as np

from dehum.designs import transfer
from dehum.designs.design import Design
from dehum.recording import Floats

EDGE_DB = -10 * np.log10(2)

_NULL_DB = -120.0
"""A notch this deep where it was aimed is not looked for elsewhere."""

_SEARCH_SHARE = 0.25
"""A notch that has moved is looked for this share of the mains to either side."""

_ZOOMS, _ZOOM_POINTS = 8, 17
"""Each zoom narrows the search eightfold."""

_NEAREST_HZ, _PROBES, _BISECTIONS = 1e-6, 48, 26
"""An edge is bracketed by probes from this near the null outwards, then bisected."""

_SKIRT_WIDTHS = 3
"""The passband starts this many widths from a notch, where a biquad is within 0.12 dB of it."""

_SURVEY_POINTS = 2048


@dataclass(frozen=True)
class Shape:
    """For each notch, its deepest point and its -3 dB edges: NaN where the gain stays lower."""

    null_hz: Floats
    lower_hz: Floats
    upper_hz: Floats

    @property
    def reach_hz(self) -> Floats:
        """Half of each width, judged from one side if need be; NaN with no edge at all."""
        return np.fmax(self.null_hz - self.lower_hz, self.upper_hz - self.null_hz)


def locate_nulls(design: Design, aimed_hz: Floats) -> Floats:
    """Return the deepest point near each of `aimed_hz`."""
    nulls = aimed_hz.copy()
    moved = design.gain_db(aimed_hz) > _NULL_DB
    reach = _SEARCH_SHARE * (design.mains_hz or aimed_hz.min(initial=design.fs))
    for _ in range(_ZOOMS):
        trials = nulls[moved, None] + np.linspace(-reach, reach, _ZOOM_POINTS)
        trials = np.clip(trials, 0, design.fs / 2)
        nulls[moved] = trials[np.arange(len(trials)), np.abs(design.gain(trials)).argmin(axis=1)]
        reach /= (_ZOOM_POINTS - 1) / 2
    return nulls


def measure_shape(design: Design) -> Shape:
    nulls = locate_nulls(design, np.array(design.notches_hz))
    fences = np.concatenate([[0], nulls, [design.fs / 2]])
    return Shape(nulls, _edges(design, nulls, fences[:-2]), _edges(design, nulls, fences[2:]))


def _edges(design: Design, nulls: Floats, fences: Floats) -> Floats:
    """Go from each null towards its fence, and find where the gain first reaches -3 dB."""
    spans = (fences - nulls)[:, None]
    nearest = np.minimum(1, _NEAREST_HZ / np.maximum(np.abs(spans), _NEAREST_HZ))
    shares = np.hstack(
        [nearest ** np.linspace(1, 0, _PROBES), np.linspace(0, 1, _PROBES // 2) + 0 * spans]
    )
    probes = nulls[:, None] + spans * np.sort(shares)
    first = (design.gain_db(probes) >= EDGE_DB).argmax(axis=1)
    rows = np.arange(len(nulls))
    inside, outside = probes[rows, first - 1], probes[rows, first]
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        passed = design.gain_db(middle) >= EDGE_DB
        inside, outside = np.where(passed, inside, middle), np.where(passed, middle, outside)
    return np.where(first > 0, (inside + outside) / 2, np.nan)


def survey(design: Design) -> tuple[Floats, Floats]:
    """Return frequencies and levels dense enough to catch every ripple and resonance."""
    if design.taps is not None:
        size = 1 << max(32 * len(design.taps), _SURVEY_POINTS).bit_length()
        levels = transfer.decibels(np.fft.rfft(design.taps, size))
        return np.asarray(np.fft.rfftfreq(size) * design.fs, np.float64), levels
    resonances = np.abs(np.angle(transfer.roots(design.sections[:, 3:]))) / np.pi
    shares = np.union1d(np.linspace(0, 1, _SURVEY_POINTS) ** 2, resonances)
    return shares * design.fs / 2, design.gain_db(shares * design.fs / 2)


def passband_ripple_db(design: Design, shape: Shape) -> float | None:
    """Return the peak-to-peak ripple away from the notches, or None if they leave no passband."""
    bands = np.array(design.passbands_hz).reshape(-1, 2)
    if not len(bands):
        skirts = 2 * _SKIRT_WIDTHS * np.nan_to_num(shape.reach_hz)
        starts = np.where(np.isnan(shape.upper_hz), np.inf, shape.null_hz + skirts)
        stops = np.where(np.isnan(shape.lower_hz), -np.inf, shape.null_hz - skirts)
        bands = np.column_stack([[0, *starts], [*stops, design.fs / 2]])
        bands = bands[bands[:, 0] < bands[:, 1]]
    if not len(bands):
        return None
    hz, levels = survey(design)
    within = np.searchsorted(np.sort(bands.ravel()), hz) % 2 == 1
    return float(np.ptp(np.concatenate([levels[within], design.gain_db(bands.ravel())])))
