"""Stop bands, for the methods that are specified by their edges."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from dehum.designs.design import Design
from dehum.designs.harmonics import Targets, choose_targets
from dehum.designs.specification import Specification
from dehum.errors import DesignError
from dehum.recording import Floats


@dataclass(frozen=True)
class Bands:
    """A row of rising edges for each stop band, and the design that awaits its coefficients.

    The middle two edges of a row bound what is stopped. The last row may run past Nyquist.
    """

    edges_hz: Floats
    outline: Design

    @classmethod
    def around(cls, targets: Targets, offsets_hz: ArrayLike) -> "Bands":
        return cls(targets.hz[:, None] + np.asarray(offsets_hz), targets.met_by())

    @classmethod
    def stated(
        cls, specification: Specification, fs: float, given: Sequence[float], size: int, option: str
    ) -> "Bands":
        """Take the caller's edges, `size` to a band. Listed `harmonics` repeat a single band."""
        if len(given) % size:
            raise DesignError(
                f"`{option}` has {len(given)} values. Give {size} for each stop band.",
                option=option,
            )
        edges = np.reshape(np.array(given, np.float64), (-1, size))
        _require_rising(edges, option)
        if edges[-1, -1] >= fs / 2:
            raise DesignError(
                f"`{option}` reaches {edges[-1, -1]:g} Hz, and must stay below the Nyquist "
                f"frequency, {fs / 2:g} Hz. Lower it, or check `fs`.",
                option=option,
            )
        outline = _outline(fs, edges[:, size // 2 - 1 : size // 2 + 1], specification.mains)
        if specification.harmonics == "all" or len(edges) > 1:
            return cls(edges, outline)
        targets = choose_targets(
            fs, outline.mains_hz or 0, specification.harmonics, specification.highest_harmonic
        )
        repeated = cls.around(targets, edges[0] - outline.notches_hz[0])
        _require_rising(repeated.edges_hz, option)
        warnings = (*outline.warnings, *targets.warnings)
        return replace(repeated, outline=replace(repeated.outline, warnings=warnings))


def _require_rising(edges: Floats, option: str) -> None:
    for lower, upper in zip([0, *edges.ravel()], edges.ravel(), strict=False):
        if upper <= lower:
            raise DesignError(
                f"The edges in `{option}` must rise, and bands must not overlap, but {upper:g} Hz "
                f"comes after {lower:g} Hz.",
                option=option,
            )


def _outline(fs: float, stopped: Floats, mains: float | str) -> Design:
    """Put each notch at the harmonic that its band holds, or else at the band's centre."""
    centres = stopped.mean(axis=1)
    mains_hz = float(centres[0]) if isinstance(mains, str) else mains
    orders = np.maximum(1, np.round(centres / mains_hz))
    held = (stopped[:, 0] <= orders * mains_hz) & (orders * mains_hz <= stopped[:, 1])
    warnings = [
        f"The stop band from {low:g} to {high:g} Hz holds no harmonic of the mains, {mains:g} Hz."
        for low, high in stopped[~held]
        if not isinstance(mains, str)
    ]
    if not held.any():
        return replace(_outline(fs, stopped, "auto"), warnings=tuple(warnings))
    return Design(
        fs=fs,
        mains_hz=mains_hz,
        orders=tuple(int(order) for order in orders),
        notches_hz=tuple(np.where(held, orders * mains_hz, centres).tolist()),
        warnings=tuple(warnings),
    )
