"""The analog filter's own figures, before any discretization."""

from collections.abc import Sequence

import numpy as np

from dehum.designs import transfer
from dehum.designs.analog import Stage
from dehum.designs.curves import frequency_grid
from dehum.designs.schema import (
    AnalogDescription,
    AnalogStage,
    FrequencyResponse,
    RcPair,
    TimeResponse,
)

_TIME_CONSTANTS = 5
"""The impulse response is shown until it is under 1 %, if its points last that long."""

_TRACE_POINTS, _POINTS_PER_CYCLE = 4000, 16


def describe_analog(
    stages: Sequence[Stage], capacitance_f: float, fs: float, points: int
) -> AnalogDescription:
    figures = [_figures(stage, capacitance_f) for stage in stages]
    return AnalogDescription(
        **dict(figures[0]),
        impulse_response=_impulse_response(stages[0]),
        response=_response(stages, fs / 2, points),
        stages=figures,
    )


def _figures(stage: Stage, capacitance_f: float) -> AnalogStage:
    numerator, denominator = stage.coefficients()
    low, high = (hz and 1 / (2 * np.pi * hz * capacitance_f) for hz in stage.edges_hz)
    return AnalogStage(
        numerator=numerator.tolist(),
        denominator=denominator.tolist(),
        zero_hz=stage.zero_hz,
        pole_hz=stage.pole_hz,
        q=stage.pole_hz / stage.bandwidth_hz,
        edges_hz=list(stage.edges_hz),
        time_constant_s=stage.time_constant_s,
        rc=RcPair(capacitance_f=capacitance_f, lowpass_ohm=low, highpass_ohm=high),
    )


def _impulse_response(stage: Stage) -> TimeResponse:
    span_s = _TIME_CONSTANTS * stage.time_constant_s
    step_s = min(1 / (_POINTS_PER_CYCLE * stage.pole_hz), span_s / 200)
    time_s = step_s * np.arange(min(_TRACE_POINTS, int(span_s / step_s) + 1), dtype=np.float64)
    return TimeResponse(time_s=time_s.tolist(), values=stage.impulse_response(time_s).tolist())


def _response(stages: Sequence[Stage], top_hz: float, points: int) -> FrequencyResponse:
    nulls = np.array([stage.zero_hz for stage in stages])
    reaches = np.array([stage.bandwidth_hz / 2 for stage in stages])
    hz = frequency_grid(top_hz, nulls, nulls, reaches, points)
    with np.errstate(all="ignore"):
        gain = np.prod([stage.gain(hz) for stage in stages], axis=0)
    return FrequencyResponse(
        frequency_hz=hz.tolist(),
        magnitude_db=transfer.decibels(gain).tolist(),
        phase_rad=np.nan_to_num(np.angle(gain)).tolist(),
        group_delay_s=np.sum([stage.group_delay_s(hz) for stage in stages], axis=0).tolist(),
    )
