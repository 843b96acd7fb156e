"""The shortest FIR that meets a mask, at any rate."""

import math
from dataclasses import replace

import numpy as np
import scipy

from dehum.designs.remez import Mask, minimax
from dehum.errors import DesignError
from dehum.recording import Floats

MAX_EXCHANGE_ORDER = 2000
"""The exchange costs the cube of the order, and takes a few seconds here."""

_QUICK_ORDER = 1200
"""Beyond this the filter is designed at a lower rate, if its stop bands fit there."""

_USABLE_SHARE = 0.8
"""How much of the lower rate's band the stop bands may take; the interpolator needs the rest."""

_INTERPOLATION_ERROR = 0.01
"""The share of the smallest tolerance that is set aside for the interpolator."""

_GRID_MARGIN = 0.998
"""Aiming this far inside the mask covers a peak that falls between grid points."""

_BRACKET_STEP = 1.12
"""The estimate of the order is seldom off by more than this factor."""


def estimate_order(mask: Mask) -> int:
    """Kaiser's rule for equiripple filters, at the transition that asks the most."""
    decibels = -10 * np.log10(mask.tolerances[:-1] * mask.tolerances[1:])
    widths = (mask.angles[1:, 0] - mask.angles[:-1, 1]) / (2 * np.pi)
    return 2 * math.ceil(float((np.maximum(decibels - 13, 3) / (14.6 * widths)).max()) / 2)


def rate_divisor(mask: Mask, order: int | None) -> int:
    """Choose by how much to lower the rate for the exchange; refuse if that cannot be enough."""
    needed = order or estimate_order(mask)
    room = max(1, int(_USABLE_SHARE * np.pi / mask.angles[-1, 0])) if mask.gains[-1] else 1
    direct = MAX_EXCHANGE_ORDER if order else _QUICK_ORDER
    divisor = 1 if needed <= direct else min(room, math.ceil(needed / _QUICK_ORDER))
    if needed > divisor * MAX_EXCHANGE_ORDER:
        raise _too_long(needed, divisor)
    return divisor


def equiripple(mask: Mask, order: int | None, divisor: int) -> Floats:
    """Return the minimax taps of `order`, or of the least order that meets the mask."""
    if divisor == 1:
        return minimax(mask, order or _search(mask, _GRID_MARGIN, 1)).taps
    slow = replace(mask, angles=np.minimum(divisor * mask.angles, np.pi))
    smoother = _interpolator(mask, divisor)
    if order is None:
        slow_order = _search(slow, _GRID_MARGIN - 2 * _INTERPOLATION_ERROR, divisor)
    else:
        slow_order = max(2, (order - len(smoother) + 1) // (2 * divisor) * 2)
    # What the filter takes away is narrow, so it can be interpolated; what it passes is not.
    taps = _complement(
        scipy.signal.upfirdn(smoother, _complement(minimax(slow, slow_order).taps), divisor)
    )
    return np.pad(taps, max(0, (order or 0) + 1 - len(taps)) // 2)


def _search(mask: Mask, enough: float, divisor: int) -> int:
    """Bracket the least even order by steps from the estimate, then bisect. Orders are halved."""
    fails, meets, most = 0, None, MAX_EXCHANGE_ORDER // 2
    trial = min(estimate_order(mask) // 2, most)
    while meets is None or meets - fails > 1:
        if minimax(mask, 2 * trial, enough).error <= enough:
            meets = trial
        elif trial == most:
            raise _too_long(divisor * (MAX_EXCHANGE_ORDER + 2), divisor)
        else:
            fails = trial
        if meets is None:
            trial = min(math.ceil(fails * _BRACKET_STEP), most)
        else:
            trial = (fails + meets) // 2 if fails else int(meets / _BRACKET_STEP)
    return 2 * meets


def _interpolator(mask: Mask, divisor: int) -> Floats:
    attenuation_db = -20 * math.log10(_INTERPOLATION_ERROR * mask.tolerances.min())
    length, beta = scipy.signal.kaiserord(attenuation_db, 2 * (1 - _USABLE_SHARE) / divisor)
    return np.asarray(scipy.signal.firwin(length | 1, 1 / divisor, window=("kaiser", beta)))


def _complement(taps: Floats) -> Floats:
    return np.asarray(scipy.signal.unit_impulse(len(taps), "mid") - taps)


def _too_long(order: int, divisor: int) -> DesignError:
    return DesignError(
        f"This equiripple filter takes an order of about {order} or more, and "
        f"{divisor * MAX_EXCHANGE_ORDER} is the most that can be designed quickly with these "
        "bands. Widen the slopes in `edges_hz`, allow more `ripple_db`, ask for less "
        "`attenuation_db`, or use method=fir_kaiser.",
        option="edges_hz",
    )
