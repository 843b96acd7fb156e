"""Notice a sudden change of the hum within a few cycles, without mistaking a QRS for one."""

import numpy as np

from dehum.cancel.track.live import bank
from dehum.cancel.track.live import state as s
from dehum.cancel.track.live.state import Setup
from dehum.jit import kernel
from dehum.recording import Complexes, Floats

_LEAST_SNR = 12.0
_LEAST_SHARE = 0.08
"""A frame is surprising if it misses by this many noise levels, and this share of the hum."""

_ALIKE = 0.15
"""Two misses are alike if they differ by less than this share of their power."""

_IMPURITY = np.array([0.0, 0.03, 0.1, 0.25, 0.5, 1.0, np.inf])
"""After so many alike misses, how much of what is left may be other than steady hum."""

_SAME_SHAPE = 0.03
"""A change is one of size alone if the old shape explains all but this share of it."""


@kernel
def surprise(line: Complexes, noise: Floats, facts: Floats, column: int) -> float:
    """Return a line's miss over the least that could be a jump, in power."""
    size = facts[s.GAIN] ** 2 * (line[s.SHAPE].real ** 2 + line[s.SHAPE].imag ** 2)
    least = _LEAST_SNR * noise[s.LEVEL] * noise[s.SCALE] + _LEAST_SHARE**2 * size + 1e-300
    return float((line[column].real ** 2 + line[column].imag ** 2) / least)


@kernel
def has_jumped(lines: Complexes, noise: Floats, facts: Floats, pilot: int, left: Floats, waves: Floats) -> bool:
    """Tell whether `left`, the newest frame's samples less the model, is plainly more hum."""
    miss, change = lines[pilot, s.MISS], lines[pilot, s.MISS] - lines[pilot, s.LAST_MISS]
    alike = change.real**2 + change.imag**2 < _ALIKE * (miss.real**2 + miss.imag**2)
    if not (alike and facts[s.FRAMES] > 8 and surprise(lines[pilot], noise[pilot], facts, s.MISS) > 1):
        facts[s.STREAK] = 0
        return False
    facts[s.STREAK] += 1
    size = len(left)
    mean = slope = bend = power = explained = 0.0
    for n in range(size):
        hum = 0.0
        for k in range(len(lines)):
            hum += lines[k, s.MISS].real * waves[k, 0, n] - lines[k, s.MISS].imag * waves[k, 1, n]
        # What a parabola explains is taken out, by its Legendre terms.
        rest, u = left[n] - left[0] - hum, (2 * n + 1) / size - 1
        mean, slope, power = mean + rest, slope + rest * u, power + rest * rest
        bend += rest * (1.5 * u * u - 0.5 + 0.5 / size**2)
        explained += hum * hum
    power -= (mean**2 + 3 * slope**2 + 5 * bend**2) / size
    return bool(power < _IMPURITY[min(int(facts[s.STREAK]), len(_IMPURITY) - 1)] * explained)


@kernel
def take_jump(setup: Setup, gain: Floats, shapes: Floats, lines: Complexes, noise: Floats, facts: Floats) -> None:
    """Start one lead's gain, or else its shapes, again from the newest frame."""
    along = size = missed = doubt = 0.0
    for k in range(len(lines)):
        shape, miss = lines[k, s.SHAPE], lines[k, s.MISS]
        along += (miss * shape.conjugate()).real
        size += shape.real**2 + shape.imag**2
        missed += miss.real**2 + miss.imag**2
        doubt += noise[k, s.LEVEL] * noise[k, s.SCALE]
    old = facts[s.GAIN] + facts[s.GAIN_SLOPE]
    if size and missed - along**2 / size < _SAME_SHAPE * missed + 2 * doubt:
        variance = (doubt + _SAME_SHAPE * missed) / size
        bank.restart(gain, setup.gain_rungs, complex(old + along / size), variance * 0.3, 0.0)
    else:
        bank.restart(gain, setup.gain_rungs, 1 + 0j, 0.0, 0.0)
        for k in range(len(lines)):
            shape = lines[k, s.SHAPE] * old + lines[k, s.MISS]
            variance = noise[k, s.LEVEL] * noise[k, s.SCALE] + 0.003 * abs(lines[k, s.MISS]) ** 2
            bank.restart(shapes[k], setup.shape_rungs, shape, variance, 0.0)
    for k in range(len(lines)):
        lines[k, s.MISS] = lines[k, s.LAST_MISS] = lines[k, s.FIRST_MISS] = 0j
        noise[k, s.WEIGHT] = 0.0
        noise[k, s.ROUGH] = noise[k, s.POWER] = noise[k, s.LEVEL]
    facts[s.STREAK] = 0
