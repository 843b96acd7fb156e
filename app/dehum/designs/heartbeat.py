"""What a design does to a heartbeat that has no hum on it."""

import math
from dataclasses import dataclass

import numpy as np

from dehum.designs.design import Design
from dehum.designs.schema import Heartbeat
from dehum.recording import Floats

# Gaussian waves, as (time from the R peak in s, standard deviation in s, height in mV).
_QRS = ((-0.02, 0.006, -0.1), (0.0, 0.006, 1.0), (0.02, 0.006, -0.25))
_P_AND_T = ((-0.17, 0.022, 0.12), (0.26, 0.045, 0.28))

_QRS_REACH_S = 0.04
"""The QRS is over, to within a microvolt, this far from its peak."""

_SHOWN_S = (-0.35, 0.65)

_TOP_RATE_HZ = 1000
"""The beat has nothing above half of this, so a higher rate would only cost time."""

_PERIOD_S = 16
"""The beat is filtered by FFT with this much quiet round it, for its ringing to die away in."""


@dataclass(frozen=True)
class Effect:
    """The beat's traces and the errors in it, under their names in a description."""

    heartbeat: Heartbeat | None = None
    ringing_uv: float | None = None
    ringing_zero_phase_uv: float | None = None
    qrs_error_uv: float | None = None
    qrs_error_zero_phase_uv: float | None = None


def effect_on_heartbeat(design: Design) -> Effect:
    if not design.stable:
        return Effect()
    rate = design.fs / math.ceil(design.fs / _TOP_RATE_HZ)
    half = math.ceil(_PERIOD_S * rate / 2)
    time_s = np.arange(-half, half) / rate
    qrs = _waves(_QRS, time_s)
    before = np.stack([qrs, qrs + _waves(_P_AND_T, time_s)])

    hz = np.fft.rfftfreq(2 * half, 1 / rate)
    gain = design.gain(hz) * np.exp(2j * np.pi * hz * design.delay_samples / design.fs)
    causal, zero_phase = (
        np.nan_to_num(np.fft.irfft(np.fft.rfft(before) * each))
        for each in (gain, gain if design.linear_phase else np.abs(gain) ** 2)
    )

    shown = (time_s >= _SHOWN_S[0]) & (time_s <= _SHOWN_S[1])
    traces = Heartbeat(
        time_s=np.round(time_s[shown] - _SHOWN_S[0], 6).tolist(),
        before_mv=_rounded(before[1, shown]),
        causal_mv=_rounded(causal[1, shown]),
        zero_phase_mv=_rounded(zero_phase[1, shown]),
    )
    outside = np.abs(time_s) >= _QRS_REACH_S
    errors_uv = np.nan_to_num(1e3 * np.abs(np.stack([causal[0], zero_phase[0]]) - qrs))
    ringing, within = (errors_uv[:, part].max(axis=1).tolist() for part in (outside, ~outside))
    return Effect(traces, *ringing, *within)


def _waves(waves: tuple[tuple[float, float, float], ...], time_s: Floats) -> Floats:
    centres, widths, heights = np.array(waves).T
    return np.asarray(np.exp(-(((time_s[:, None] - centres) / widths) ** 2) / 2) @ heights)


def _rounded(millivolts: Floats) -> list[float]:
    return [round(value, 6) for value in millivolts.tolist()]
