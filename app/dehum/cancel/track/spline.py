"""Smooth a weighted series with no tuning: many penalised splines, averaged by their merit.

These are P-splines (Eilers and Marx, 1996): cubic B-splines with a penalty on differences of
their coefficients. Every order and stiffness on a ladder is solved at once, across the lanes of
the processor's vectors. The fits are averaged with exponential weights on a risk estimate like
Mallows's, which is steadier than picking one.
"""

from functools import cache
from math import comb

import numpy as np

from dehum.jit import kernel
from dehum.recording import Floats

KNOT_FRAMES = 8
"""The usual knot spacing, which follows changes up to about 1.5 Hz."""

_FINE_KNOT_FRAMES = 2
_BAND = 5

FREEDOM_COST = 3.0
"""Chi-squared that a degree of freedom must earn. Mallows's 2 fits noise too readily."""

TEMPERATURE = 3.0

_LADDER = [
    (1, 1e-6),
    *((1, cutoff) for cutoff in np.geomspace(0.01, 0.3, 3)),
    (2, 3e-4),
    *((2, cutoff) for cutoff in np.geomspace(0.004, 0.3, 7)),
    *((3, cutoff) for cutoff in np.geomspace(0.004, 0.3, 10)),
    *((4, cutoff) for cutoff in np.geomspace(0.009, 0.2, 10)),
]
"""Penalty orders and cut-offs in cycles a knot. The stiffest are as stiff as float64 can solve."""

_CUTOFFS = np.array([cutoff for _, cutoff in _LADDER])
_STIFFNESS = np.array(
    [
        [(order == p) * (2 * np.sin(np.pi * cutoff)) ** (-2.0 * order) for order, cutoff in _LADDER]
        for p in range(1, _BAND)
    ]
)
_DIFFERENCES = np.array(
    [[(-1.0) ** i * comb(order, i) for i in range(_BAND)] for order in range(1, _BAND)]
)
_REFINE_ABOVE = 0.17
"""A fit this supple, in cycles a knot, is tried again with closer knots."""


def smooth(sums: Floats, weights: Floats, top_cutoff: float = 0.5) -> tuple[Floats, float]:
    """Fit rows of `sums` (weight times value) that share `weights`, the values' precisions.

    No fit follows changes quicker than `top_cutoff` cycles a frame. Returns the fitted rows, and
    how much better they are than zero, in chi-squared net of their freedom.
    """
    fitted, merit, cutoff = _smooth(sums, weights, _basis(KNOT_FRAMES), top_cutoff * KNOT_FRAMES)
    if cutoff > _REFINE_ABOVE and top_cutoff * KNOT_FRAMES > _CUTOFFS.max():
        spacing = _FINE_KNOT_FRAMES
        fine, fine_merit, _ = _smooth(sums, weights, _basis(spacing), top_cutoff * spacing)
        if fine_merit > merit:
            return fine, fine_merit
    return fitted, merit


@cache
def _basis(spacing: int) -> Floats:
    u = (np.arange(spacing) + 0.5) / spacing
    v = 1 - u
    return np.array([v**3, 4 - 6 * u**2 + 3 * u**3, 4 - 6 * v**2 + 3 * v**3, u**3]).T.copy() / 6


@kernel
def _smooth(
    sums: Floats, weights: Floats, basis: Floats, top_cutoff: float
) -> tuple[Floats, float, float]:
    rows, count = sums.shape
    spacing, fits = len(basis), len(_CUTOFFS)
    fitted = np.zeros((rows, count))
    total = 0.0
    for m in range(count):
        total += weights[m]
    if not total > 0:
        return fitted, 0.0, 0.0
    means, merit = np.zeros(rows), 0.0
    for r in range(rows):
        for m in range(count):
            means[r] += sums[r, m] / total
        merit += means[r] ** 2 * total
    gram, right = _normal_equations(sums, weights, basis, means)
    knots = len(gram)
    factors = _factorise(gram, total / knots)
    risk = _freedom(gram, factors)
    for q in range(fits):
        risk[q] *= FREEDOM_COST * rows
    solved = np.zeros((rows, knots + 2 * _BAND, fits))
    for r in range(rows):
        _solve(gram, factors, right[r], solved[r], risk)
    best, share = 0, np.zeros(fits)
    for q in range(fits):
        if _CUTOFFS[q] <= top_cutoff and risk[q] < risk[best]:
            best = q
    whole = 0.0
    for q in range(fits):
        if q == best or (_CUTOFFS[q] <= top_cutoff and risk[q] < np.inf):
            share[q] = np.exp((risk[best] - risk[q]) / TEMPERATURE)
            whole += share[q]
    coefficients = np.empty(knots)
    for r in range(rows):
        for j in range(knots):
            mixed = 0.0
            for q in range(fits):
                mixed += share[q] * solved[r, j + _BAND, q] if share[q] > 0 else 0.0
            coefficients[j] = means[r] + mixed / whole
        for j in range(knots - 3):
            a, b, c, d = coefficients[j], coefficients[j + 1], coefficients[j + 2], coefficients[j + 3]
            for i in range(min(spacing, count - j * spacing)):
                value = a * basis[i, 0] + b * basis[i, 1] + c * basis[i, 2] + d * basis[i, 3]
                fitted[r, j * spacing + i] = value
    return fitted, merit - risk[best], _CUTOFFS[best]


@kernel
def _normal_equations(
    sums: Floats, weights: Floats, basis: Floats, means: Floats
) -> tuple[Floats, Floats]:
    """Return B'WB by its upper diagonals, and B'W(y - mean) for each row."""
    rows, count = sums.shape
    spacing = len(basis)
    spans = -(-count // spacing)
    gram, right = np.zeros((spans + 3, 4)), np.zeros((rows, spans + 3))
    for j in range(spans):
        size = min(spacing, count - j * spacing)
        aa = ab = ac = ad = bb = bc = bd = cc = cd = dd = 0.0
        for i in range(size):
            w = weights[j * spacing + i]
            a, b, c, d = basis[i, 0], basis[i, 1], basis[i, 2], basis[i, 3]
            aa, ab, ac, ad = aa + w * a * a, ab + w * a * b, ac + w * a * c, ad + w * a * d
            bb, bc, bd = bb + w * b * b, bc + w * b * c, bd + w * b * d
            cc, cd, dd = cc + w * c * c, cd + w * c * d, dd + w * d * d
        gram[j, 0] += aa
        gram[j, 1] += ab
        gram[j, 2] += ac
        gram[j, 3] += ad
        gram[j + 1, 0] += bb
        gram[j + 1, 1] += bc
        gram[j + 1, 2] += bd
        gram[j + 2, 0] += cc
        gram[j + 2, 1] += cd
        gram[j + 3, 0] += dd
        for r in range(rows):
            a = b = c = d = 0.0
            for i in range(size):
                y = sums[r, j * spacing + i] - means[r] * weights[j * spacing + i]
                a, b = a + y * basis[i, 0], b + y * basis[i, 1]
                c, d = c + y * basis[i, 2], d + y * basis[i, 3]
            right[r, j] += a
            right[r, j + 1] += b
            right[r, j + 2] += c
            right[r, j + 3] += d
    return gram, right


@kernel
def _factorise(gram: Floats, scale: float) -> Floats:
    """Factor each B'WB + penalty as L D L': row `_BAND + j` holds 1/D[j], then L[j+1..j+4, j]."""
    knots, fits = len(gram), len(_CUTOFFS)
    factors = np.zeros((knots + 2 * _BAND, _BAND, fits))
    penalty = np.zeros((_BAND, fits))
    pending = np.zeros((10, fits))
    for j in range(knots):
        if j <= _BAND or j >= knots - _BAND:
            penalty[:] = 0.0
            for p in range(1, _BAND):
                for i in range(max(0, j + p + 1 - knots), min(p, j) + 1):
                    for d in range(p - i + 1):
                        size = scale * _DIFFERENCES[p - 1, i] * _DIFFERENCES[p - 1, i + d]
                        for q in range(fits):
                            penalty[d, q] += size * _STIFFNESS[p - 1, q]
        out, s = factors[j + _BAND], pending
        g0, g1, g2, g3 = gram[j, 0] + 1e-9 * scale, gram[j, 1], gram[j, 2], gram[j, 3]
        for q in range(fits):
            # `s` is the triangle that earlier columns take from the next four.
            inverse = 1 / (g0 + penalty[0, q] - s[0, q])
            a1, a2 = g1 + penalty[1, q] - s[1, q], g2 + penalty[2, q] - s[2, q]
            a3, a4 = g3 + penalty[3, q] - s[3, q], penalty[4, q]
            l1, l2, l3, l4 = a1 * inverse, a2 * inverse, a3 * inverse, a4 * inverse
            s[0, q], s[1, q] = s[4, q] + l1 * a1, s[5, q] + l1 * a2
            s[2, q], s[3, q] = s[6, q] + l1 * a3, l1 * a4
            s[4, q], s[5, q], s[6, q] = s[7, q] + l2 * a2, s[8, q] + l2 * a3, l2 * a4
            s[7, q], s[8, q], s[9, q] = s[9, q] + l3 * a3, l3 * a4, l4 * a4
            out[0, q], out[1, q], out[2, q], out[3, q], out[4, q] = inverse, l1, l2, l3, l4
    return factors


@kernel
def _freedom(gram: Floats, factors: Floats) -> Floats:
    """Return each fit's degrees of freedom, from the inverse's band (Takahashi's recursion)."""
    fits = len(_CUTOFFS)
    s, freedom = np.zeros((10, fits)), np.zeros(fits)
    for j in range(len(gram) - 1, -1, -1):
        f = factors[j + _BAND]
        g0, g1, g2, g3 = gram[j, 0], 2 * gram[j, 1], 2 * gram[j, 2], 2 * gram[j, 3]
        for q in range(fits):
            l1, l2, l3, l4 = f[1, q], f[2, q], f[3, q], f[4, q]
            z1 = -(l1 * s[0, q] + l2 * s[1, q] + l3 * s[2, q] + l4 * s[3, q])
            z2 = -(l1 * s[1, q] + l2 * s[4, q] + l3 * s[5, q] + l4 * s[6, q])
            z3 = -(l1 * s[2, q] + l2 * s[5, q] + l3 * s[7, q] + l4 * s[8, q])
            z4 = -(l1 * s[3, q] + l2 * s[6, q] + l3 * s[8, q] + l4 * s[9, q])
            z0 = f[0, q] - (l1 * z1 + l2 * z2 + l3 * z3 + l4 * z4)
            freedom[q] += g0 * z0 + g1 * z1 + g2 * z2 + g3 * z3
            s[9, q], s[8, q], s[7, q] = s[7, q], s[5, q], s[4, q]
            s[6, q], s[5, q], s[4, q] = s[2, q], s[1, q], s[0, q]
            s[0, q], s[1, q], s[2, q], s[3, q] = z0, z1, z2, z3
    for q in range(fits):
        if not freedom[q] > 0.5:  # too little data for this order
            freedom[q] = np.inf
    return freedom


@kernel
def _solve(gram: Floats, factors: Floats, right: Floats, c: Floats, risk: Floats) -> None:
    """Put every fit's coefficients in `c`, and add its chi-squared, less the mean's, to `risk`."""
    knots, fits = len(gram), len(_CUTOFFS)
    for j in range(_BAND, knots + _BAND):
        b = right[j - _BAND]
        for q in range(fits):
            c[j, q] = b - (
                factors[j - 1, 1, q] * c[j - 1, q]
                + factors[j - 2, 2, q] * c[j - 2, q]
                + factors[j - 3, 3, q] * c[j - 3, q]
                + factors[j - 4, 4, q] * c[j - 4, q]
            )
    for j in range(knots + _BAND - 1, _BAND - 1, -1):
        f, g, b = factors[j], gram[j - _BAND], 2 * right[j - _BAND]
        g0, g1, g2, g3 = g[0], 2 * g[1], 2 * g[2], 2 * g[3]
        for q in range(fits):
            c1, c2, c3, c4 = c[j + 1, q], c[j + 2, q], c[j + 3, q], c[j + 4, q]
            c0 = f[0, q] * c[j, q] - (f[1, q] * c1 + f[2, q] * c2 + f[3, q] * c3 + f[4, q] * c4)
            c[j, q] = c0
            risk[q] += c0 * (g0 * c0 + g1 * c1 + g2 * c2 + g3 * c3 - b)
