"""Sudden changes in a lead's hum, as when a cable moves or an electrode is put back."""

import numpy as np

from dehum.jit import kernel
from dehum.recording import Complexes, Floats

_LEAST_PIECE_FRAMES = 10

_SCREEN_FRAMES, _SCREEN_STEP = 8, 4
_SCREEN_SNR = 7.0
_FIT_FRAMES = 48
_TERMS = 4
_TERM_COST = 7.0
"""Chi-squared that each further term of the polynomial must earn."""

_LEAST_F = 30.0
_LEAST_F_IN_COMPANY = 9.0
"""A jump must explain this many times the noise, or the misfit if that is more. It needs less
where other leads jump too."""

_THIN_PIECE_FRAMES, _THIN_PIECE_WEIGHT = 24, 4.0
"""A piece shorter than the first needs the weight of this many ordinary frames."""

_LEAST_SHARE = 0.04
"""Smaller jumps than this share of the hum are left to the smoother."""

_LONG_BLANK_FRAMES = 12
"""After a blank this long the hum is taken to start afresh."""

_BREAK_VOTE = 0.3
"""The mains phase is fitted in pieces where leads with this share of the hum have a cut."""


def find_cuts(frames: Complexes, weights: Floats) -> list[int]:
    """Return the frames of one line at which its hum starts afresh."""
    cuts = _find_jumps(frames, weights).nonzero()[0].tolist()
    used = weights.nonzero()[0]
    if len(used) < len(weights) - _LONG_BLANK_FRAMES:
        last = (np.diff(used) > _LONG_BLANK_FRAMES).nonzero()[0]
        cuts = _spaced([*((used[last] + used[last + 1]) // 2).tolist(), *cuts])
    return cuts


def common_cuts(cuts: list[list[int]], worth: Floats, count: int) -> list[int]:
    """Return where enough of the leads have a cut for the mains phase to be in doubt."""
    if not any(cuts):
        return []
    votes = np.zeros(count)
    for places, share in zip(cuts, worth / worth.sum(), strict=True):
        votes[places] += share
    near = np.convolve(votes, np.ones(_LEAST_PIECE_FRAMES | 1), "same")
    ranked = np.argsort(-votes)[: np.count_nonzero(votes)]
    return _spaced(ranked[near[ranked] > _BREAK_VOTE].tolist(), _THIN_PIECE_FRAMES)


def cuts_in_company(
    cuts: list[int], common: list[int], frames: Complexes, weights: Floats
) -> list[int]:
    """Add to one line's `cuts` those of `common` at which it shows any sign of a jump."""
    for near in common:
        start = max([0, near - _FIT_FRAMES, *(cut for cut in cuts if cut <= near)])
        stop = min([near + _FIT_FRAMES, *(cut for cut in cuts if cut > near)])
        _, significance = _test_jump(frames[start:stop], weights[start:stop], near - start, 2)
        if significance > _LEAST_F_IN_COMPANY:
            cuts = _spaced([*cuts, near])
    return cuts


def _spaced(ranked: list[int], least: int = _LEAST_PIECE_FRAMES) -> list[int]:
    kept: list[int] = []
    for frame in ranked:
        if all(abs(frame - other) >= least for other in kept):
            kept.append(frame)
    return sorted(kept)


@kernel
def _find_jumps(frames: Complexes, weights: Floats) -> Floats:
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
    for m in range(2 * _SCREEN_STEP, count - 6, _SCREEN_STEP):
        outer, inner = max(0, m - 3 * n), max(0, m - n)
        first, last = min(count, m + n), min(count, m + 3 * n)
        wa, wb = total[m] - total[inner], total[first] - total[m]
        wc, wd = total[inner] - total[outer], total[last] - total[first]
        if wa * wb > 0:
            before, after = (
                (running[m] - running[inner]) * (1 / wa),
                (running[first] - running[m]) * (1 / wb),
            )
            jump = after - before
            size = max(before.real**2 + before.imag**2, after.real**2 + after.imag**2)
            if wc * wd > 0:
                far = (running[last] - running[first]) * (1 / wd) - (
                    running[inner] - running[outer]
                ) * (1 / wc)
                jump -= far * 0.25
            power = jump.real**2 + jump.imag**2
            if power > (0.75 * _LEAST_SHARE) ** 2 * size and power * wa * wb > _SCREEN_SNR * (
                wa + wb
            ):
                screen[m] = power * wa * wb / (wa + wb)
    while True:
        best = 0
        for m in range(0, count, _SCREEN_STEP):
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
        place, significance = _test_jump(frames[start:stop], weights[start:stop], best - start, n)
        place += start
        ordinary = (total[stop] - total[start]) / max(1, stop - start)
        for m in range(max(0, place - _THIN_PIECE_FRAMES), min(count, place + _THIN_PIECE_FRAMES)):
            thin = abs(total[m] - total[place]) < _THIN_PIECE_WEIGHT * ordinary
            if found[m] and (thin or abs(m - place) < _LEAST_PIECE_FRAMES):
                significance = 0.0
        if significance > _LEAST_F:
            found[place] = significance


@kernel
def _test_jump(frames: Complexes, weights: Floats, near: int, reach: int) -> tuple[int, float]:
    """Return the best place for a jump within `reach` of frame `near`, and its F statistic.

    The best polynomial with a jump is set against the best without, of up to `_TERMS` terms.
    """
    count = len(frames)
    basis, left = np.zeros((_TERMS, count)), frames.copy()
    place, smooth, jumping, noise = near, np.inf, np.inf, 1.0
    for p in range(_TERMS):
        for m in range(count):
            basis[p, m] = basis[p - 1, m] * (m - near) / count if p else 1.0
        for other in range(p):
            overlap = 0.0
            for m in range(count):
                overlap += weights[m] * basis[p, m] * basis[other, m]
            for m in range(count):
                basis[p, m] -= overlap * basis[other, m]
        norm, share, misfit = 1e-300, 0j, 0.0
        for m in range(count):
            norm += weights[m] * basis[p, m] ** 2
            share += left[m] * (weights[m] * basis[p, m])
        for m in range(count):
            left[m] -= share * (basis[p, m] / norm)
            basis[p, m] /= np.sqrt(norm)
            misfit += weights[m] * (left[m].real ** 2 + left[m].imag ** 2)
        smooth = min(smooth, misfit + _TERM_COST * p)
        overlaps, tail, weight = np.zeros(_TERMS), 0j, 0.0
        for m in range(count - 1, max(4, near - reach), -1):
            tail += left[m] * weights[m]
            weight += weights[m]
            spare = weight
            for term in range(p + 1):
                overlaps[term] += weights[m] * basis[term, m]
                spare -= overlaps[term] ** 2
            if m < min(count - 4, near + reach) and spare > 1e-9 * weight:
                rest = misfit - (tail.real**2 + tail.imag**2) / spare
                if rest + _TERM_COST * p < jumping:
                    place, jumping, noise = m, rest + _TERM_COST * p, max(1.0, 3 * rest / count)
    return place, (smooth - jumping) / noise
