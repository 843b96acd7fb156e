"""Signals and their spectra, at a size that an answer can carry."""

import math
from dataclasses import dataclass

import numpy as np

from dehum.lab.answer import Trace
from dehum.lab.figures import spectrum
from dehum.recording import Floats

MOST_TRACE_ROWS = 400_000
"""Rows of trace in one answer, shared between its methods: about 12 MB of JSON."""

_MOST_BINS = 4001
"""A spectrum stops here, which is 1 kHz for an ECG of four seconds or more."""

_DIGITS = 7


@dataclass(frozen=True)
class Tracer:
    """Draws the first `rows` of a signal, to seven digits of `swing`, and the spectrum of all."""

    fs: float
    rows: int
    swing: float

    def frequency_hz(self, samples: Floats) -> list[float]:
        return [round(hz, 4) for hz in spectrum(samples, self.fs)[0][:_MOST_BINS].tolist()]

    def trace(self, samples: Floats) -> Trace:
        decimals = _DIGITS - math.ceil(math.log10(self.swing or 1))
        rounded = samples[: self.rows].round(decimals).tolist()
        return Trace.model_construct(
            samples=[None if math.isnan(value) else value for value in rounded],
            power_db=(10 * np.log10(spectrum(samples, self.fs)[1][:_MOST_BINS])).round(2).tolist(),
        )
