"""The second-order sections and notch widths that several methods share."""

from collections.abc import Sequence

import numpy as np

from dehum.designs.harmonics import Targets
from dehum.designs.specification import DEFAULT_WIDTH_HZ
from dehum.errors import DesignError
from dehum.recording import Floats

Values = float | Sequence[float]


def notch_sections(angles: Floats, pole_product: Floats) -> Floats:
    """Return (1 + A)/2 for second-order all-passes A: a null at each angle, and no gain over 1."""
    outer = (1 + pole_product) / 2
    middle = -2 * outer * np.cos(angles)
    return np.column_stack([outer, middle, outer, np.ones_like(outer), middle, pole_product])


def zero_sections(angles: Floats, a1: Floats, a2: Floats) -> Floats:
    """Put zeros on the unit circle over the given denominators, each with gain 1 at DC."""
    middle = -2 * np.cos(angles)
    scale = (1 + a1 + a2) / (2 + middle)
    return np.column_stack([scale, scale * middle, scale, np.ones_like(scale), a1, a2])


def notch_widths(targets: Targets, bandwidth_hz: Values | None, q: Values | None = None) -> Floats:
    """Return each notch's width in Hz, from widths, from quality factors, or by default."""
    if bandwidth_hz is not None and q is not None:
        raise DesignError("`bandwidth_hz` and `q` both set the width. Give one.", option="q")
    if q is None:
        option, widths = (
            "bandwidth_hz",
            targets.spread(bandwidth_hz or DEFAULT_WIDTH_HZ, "bandwidth_hz"),
        )
    else:
        option, widths = "q", targets.hz / targets.spread(q, "q")
    for centre, width in zip(targets.hz, widths, strict=True):
        widest = min(2 * centre, targets.fs / 2)
        if width >= widest:
            raise DesignError(
                f"A notch at {centre:g} Hz cannot be {width:g} Hz wide at fs={targets.fs:g}: it "
                f"must be narrower than {widest:g} Hz. Change `{option}`.",
                option=option,
            )
    return widths


def pole_radii(targets: Targets, radius: Values | None) -> Floats:
    """Return each notch's pole radius; by default, that of a notch of the default width."""
    return targets.spread(radius or np.exp(-np.pi * DEFAULT_WIDTH_HZ / targets.fs), "radius")
