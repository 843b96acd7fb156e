"""Coefficients rounded to the number formats of CMSIS-DSP, and the filter that is then left."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from dehum.designs.cautions import cautions
from dehum.designs.design import Design
from dehum.recording import Floats

Precision = Literal["f32", "q31", "q15"]
PRECISIONS: tuple[Precision, ...] = ("f32", "q31", "q15")

_FRACTION_BITS = {"q31": 31, "q15": 15}
_LARGEST_FLOAT32 = float(np.finfo(np.float32).max)

_CMSIS_COLUMNS, _CMSIS_SIGNS = [0, 1, 2, 4, 5], np.array([1, 1, 1, -1, -1])
"""CMSIS-DSP leaves a0 out and adds its feedback terms, where scipy subtracts them."""


@dataclass(frozen=True)
class Rounded:
    """`stored` is taps, or rows of b0, b1, b2, -a1, -a2: whole numbers in a fixed-point format."""

    stored: Floats
    shift: int
    design: Design
    warnings: tuple[str, ...]


def quantize(design: Design, precision: Precision) -> Rounded:
    exact = (
        design.sections[:, _CMSIS_COLUMNS] * _CMSIS_SIGNS if design.taps is None else design.taps
    )
    stored, shift, step = _round(exact, precision)
    if design.taps is None:
        sos = np.insert(stored * step * _CMSIS_SIGNS, 3, 1.0, axis=1)
        rounded = replace(design, sos=sos)
    else:
        rounded = replace(design, sos=None, taps=stored * step)
    worse = tuple(note for note in cautions(rounded) if note not in design.warnings)
    return Rounded(stored, shift, rounded, worse)


def _round(exact: Floats, precision: Precision) -> tuple[Floats, int, float]:
    """Return what is stored, the shift that makes it fit, and the worth of one stored unit."""
    if precision == "f32":
        single = np.clip(exact, -_LARGEST_FLOAT32, _LARGEST_FLOAT32).astype(np.float32)
        return single.astype(np.float64), 0, 1.0
    bits = _FRACTION_BITS[precision]
    largest = 2**bits - 1
    excess = max(1.0, np.abs(exact).max() * 2**bits / largest)
    shift = min(math.ceil(math.log2(excess)), bits - 1)
    step = 2.0 ** (shift - bits)
    return np.clip(np.round(exact / step), -largest, largest), shift, step
