"""Sudden changes in a lead's hum, as when a cable moves: found in frames, placed in samples."""

import numpy as np

from dehum.analysis.frames import Grid
from dehum.jit import kernel
from dehum.recording import Complexes, Floats

LEAST_PIECE_FRAMES = 10

_SCREEN_FRAMES = 8
_SCREEN_SNR = 10.0
_FIT_FRAMES = 32
_TERMS = 4
_LEAST_F = 45.0
"""A jump must explain this many times what a cubic and that jump leave in a frame or two."""

_LEAST_SHARE = 0.04
"""Smaller jumps than this share of the hum are left to the smoother."""


@kernel
def find_cuts(frames: Complexes, weights: Floats) -> Floats:
    """Return the significance of a jump before each frame of one line; zero for most.

    A third difference of means, blind to smooth change, proposes places. Each is then tested: a
    cubic with a jump against a cubic alone.
    """
    count, n = len(frames), _SCREEN_FRAMES
    running, total = np.zeros(count + 1, np.complex128), np.zeros(count + 1)
    for m in range(count):
        running[m + 1] = running[m] + frames[m] * weights[m]
        total[m + 1] = total[m] + weights[m]
    screen, found = np.zeros(count), np.zeros(count)
    for m in range(6, count - 6, 2):
        outer, inner = max(0, m - 3 * n), max(0, m - n)
        first, last = min(count, m + n), min(count, m + 3 * n)
        wa, wb = total[m] - total[inner], total[first] - total[m]
        wc, wd = total[inner] - total[outer], total[last] - total[first]
        if wa * wb > 0:
            before, after = (running[m] - running[inner]) * (1 / wa), (running[first] - running[m]) * (1 / wb)
            jump = after - before
            size = max(before.real**2 + before.imag**2, after.real**2 + after.imag**2)
            if wc * wd > 0:
                far = (running[last] - running[first]) * (1 / wd) - (running[inner] - running[outer]) * (1 / wc)
                jump -= far * 0.25
            power = jump.real**2 + jump.imag**2
            if power > (0.75 * _LEAST_SHARE) ** 2 * size and power * wa * wb > _SCREEN_SNR * (wa + wb):
                screen[m] = power * wa * wb / (wa + wb)
    while True:
        best = 0
        for m in range(0, count, 2):
            if screen[m] > screen[best]:
                best = m
        if screen[best] <= 0:
            return found
        for m in range(max(0, best - n // 2), min(count, best + n // 2 + 1)):
            screen[m] = 0.0
        start = stop = best
        while start > max(0, best - _FIT_FRAMES) and not found[start]:
            start -= 1
        while stop < min(count, best + _FIT_FRAMES) and not found[stop]:
            stop += 1
        place, significance = _test_jump(frames[start:stop], weights[start:stop], best - start)
        place += start
        crowded = False
        for m in range(max(0, place - LEAST_PIECE_FRAMES), min(count, place + LEAST_PIECE_FRAMES)):
            crowded |= found[m] > 0
        if significance > _LEAST_F and not crowded:
            found[place] = significance


@kernel
def _test_jump(frames: Complexes, weights: Floats, near: int) -> tuple[int, float]:
    """Return the best place for a jump near frame `near`, and its F statistic."""
    count = len(frames)
    if count < 14:
        return 0, 0.0
    terms = _TERMS if count > 40 else 2
    basis, left = np.zeros((terms, count)), frames.copy()
    for p in range(terms):
        for m in range(count):
            basis[p, m] = basis[p - 1, m] * (m - near) / count if p else 1.0
        for other in range(p):
            overlap = 0.0
            for m in range(count):
                overlap += weights[m] * basis[p, m] * basis[other, m]
            for m in range(count):
                basis[p, m] -= overlap * basis[other, m]
        norm, share = 1e-300, 0j
        for m in range(count):
            norm += weights[m] * basis[p, m] ** 2
            share += left[m] * (weights[m] * basis[p, m])
        for m in range(count):
            left[m] -= share * (basis[p, m] / norm)
            basis[p, m] /= np.sqrt(norm)
    misfit = whole = 0.0
    for m in range(count):
        misfit += weights[m] * (left[m].real ** 2 + left[m].imag ** 2)
        whole += weights[m]
    overlaps, tail, weight = np.zeros(terms), 0j, 0.0
    place, best = 0, 0.0
    for m in range(count - 1, max(4, near - _SCREEN_FRAMES), -1):
        tail += left[m] * weights[m]
        weight += weights[m]
        spare = weight
        for p in range(terms):
            overlaps[p] += weights[m] * basis[p, m]
            spare -= overlaps[p] ** 2
        if m < min(count - 4, near + _SCREEN_FRAMES) and spare > 1e-9 * whole:
            gain = (tail.real**2 + tail.imag**2) / spare
            if gain > best:
                place, best = m, gain
    return place, best / max(1.0, 3 * (misfit - best) / count)


def cut_costs(grid: Grid, before: Floats, after: Floats) -> Floats:
    """Return, for each sample, the misfit if the hum changed just before it.

    `before` and `after` are what is left of the signal when the old hum, or the new, is taken
    from it. The ECG is whitened by a second difference and weighed by its local power.
    """
    lag = max(1, grid.hop // 8)
    size = len(before)
    change = after - before
    states = np.empty((4, size - 2 * lag))
    states[0] = before[2 * lag :] - 2 * before[lag:-lag] + before[: -2 * lag]
    states[1] = states[0] + change[2 * lag :]
    states[2] = states[1] - 2 * change[lag:-lag]
    states[3] = states[2] + change[: -2 * lag]
    power = np.nan_to_num(states**2)
    window = np.hanning(max(7, grid.hop) | 1)
    local = np.convolve(power.min(axis=0), window / window.sum(), "same")
    spread = 3 * (local + np.median(local)) + 1e-12 * power.mean() + 1e-300
    running = np.zeros((4, size + 2 * lag + 1))
    running[:, 2 * lag + 1 : size + 1] = np.cumsum(2 * np.log1p(power / spread / 3), axis=1)
    running[:, size + 1 :] = running[:, size : size + 1]
    at = np.arange(size)
    costs = running[0, at] - running[1, at] + running[1, at + lag] - running[2, at + lag]
    return np.asarray(costs + running[2, at + 2 * lag] - running[3, at + 2 * lag])
