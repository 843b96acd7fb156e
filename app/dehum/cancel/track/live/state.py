"""What the live tracker remembers, as plain arrays that its kernels work on in place."""

from typing import NamedTuple

import numpy as np

from dehum.analysis.frames import FRAME_HOPS, Grid, analysis_taps
from dehum.cancel.base import Layout
from dehum.cancel.track.lines import Lines
from dehum.cancel.track.live import bank
from dehum.recording import Complexes, Floats, Integers

LOOK_BACK_HOPS = 12
"""How far back a sudden change is sought once it is noticed."""

# Columns of `Memory.clock`.
SAMPLES, LOCKED, IDLE_FRAMES = range(3)
# Columns of `Memory.leads`.
LAST, RUN, LOW, HIGH, LOW_RAIL, HIGH_RAIL, CUT, STREAK, USABLE, GAIN, GAIN_SLOPE, UNSEEN, FRAMES = range(13)
# Columns of `Memory.noise`.
LEVEL, ROUGH, POWER, SCALE, WEIGHT, BIN, LAST_BIN, FIRST_BIN = range(8)
# Columns of `Memory.lines`.
NEWEST, PENDING, MISS, LAST_MISS, FIRST_MISS, SHAPE, SHAPE_SLOPE, SUM, LAST_SUM, FIRST_SUM = range(10)

UNKNOWN = 1e60
"""The variance of a shape that nothing is known of, in any unit."""

_TOUCHING_HZ = 2.0
"""An alias this near another line is followed as part of that line."""


class Setup(NamedTuple):
    """What follows from the rate, the mains frequency and the options alone."""

    hop: int
    delay: int
    turn: float
    pilot: int
    orders: Integers
    taps: Floats  # lines x (real, imaginary) x samples
    removed: Floats  # 1 for lines that the caller wants out
    trusted: Floats  # 1 for lines clear enough of their mirror image to steer the others
    phase_rungs: Floats
    gain_rungs: Floats
    shape_rungs: Floats


class Memory(NamedTuple):
    """Everything that changes. Rings of samples are indexed by sample number modulo their size."""

    clock: Integers
    turned: Floats  # the phase of steady mains at the newest frame's centre
    samples: Floats  # leads x ring
    blank: Floats
    hum: Floats
    leads: Floats
    noise: Floats  # leads x lines x columns
    lines: Complexes
    phase: Floats
    gains: Floats
    shapes: Floats


def set_up(lines: Lines, pilot: int, delay: int) -> Setup:
    grid = lines.grid
    orders = lines.direct(pilot)
    for order in lines.aliases(orders, ()):
        if all(abs(lines.shown_hz(order) - lines.shown_hz(k)) > _TOUCHING_HZ for k in orders):
            orders += (order,)
    taps = analysis_taps(grid, orders)
    clear = lines.clearance(orders, ()) * grid.frame_hz > _TOUCHING_HZ
    return Setup(
        grid.hop,
        delay,
        grid.turn,
        orders.index(pilot),
        np.array(orders, np.int64),
        np.stack([taps.real, taps.imag], axis=1),
        np.array([lines.allows(order) for order in orders], np.float64),
        np.array(clear | (np.array(orders) == pilot), np.float64),
        *_ladders(grid),
    )


def _ladders(grid: Grid) -> list[Floats]:
    """Members of the phase, gain and shape banks, as (order, bandwidth in Hz, handicap)."""
    rate = grid.frame_hz

    def ladder(members: list[tuple[int, float, float]], slope: float, curve: float) -> Floats:
        per_frame = [(order, hz / rate, handicap) for order, hz, handicap in members]
        return bank.ladder(per_frame, slope / rate, curve / rate**2)

    phase = [(2, 0.04, 0), (2, 0.15, 1), (2, 1.2, 3), *((3, hz, 1) for hz in (0.05, 0.1, 0.18, 0.33, 0.6))]
    gain = [(1, 0.001, 0), (1, 0.04, 2), (2, 0.1, 3), (2, 0.3, 3), (3, 0.35, 3), (3, 0.6, 3), (3, 1.0, 3), (2, 2.2, 4)]
    shape = [(1, 0.002, 0), (1, 0.02, 3), (1, 0.06, 4), (1, 0.2, 5), (2, 0.2, 6), (2, 0.45, 6), (2, 1.0, 7), (2, 2.2, 8)]
    return [ladder(phase, 2.0, 0.3), ladder(gain, 0.3, 0.5), ladder(shape, 0.0, 0.0)]


def fresh_memory(setup: Setup, layout: Layout, samples: int) -> Memory:
    """Know nothing, with `samples` already gone by."""
    leads, lines = layout.width, len(setup.orders)
    ring = setup.delay + (LOOK_BACK_HOPS + FRAME_HOPS) * setup.hop
    memory = Memory(
        np.array([samples, 0, 0], np.int64),
        np.zeros(1),
        np.zeros((leads, ring)),
        np.ones((leads, ring)),
        np.zeros((leads, ring)),
        np.zeros((leads, FRAMES + 1)),
        np.zeros((leads, lines, FIRST_BIN + 1)),
        np.zeros((leads, lines, FIRST_SUM + 1), np.complex128),
        np.zeros(bank.SIZE),
        np.zeros((leads, bank.SIZE)),
        np.zeros((leads, lines, bank.SIZE)),
    )
    rails = np.array([each or (np.nan, np.nan) for each in layout.rails or [None] * leads])
    memory.leads[:, [LOW, HIGH]] = np.inf, -np.inf
    memory.leads[:, [LOW_RAIL, HIGH_RAIL]] = rails
    memory.noise[:, :, SCALE] = 1.0
    bank.restart(memory.phase, setup.phase_rungs, 0j, 0.0, 0.0)
    bank.restart(memory.gains[0], setup.gain_rungs, 1 + 0j, 0.0, 0.0)
    bank.restart(memory.shapes[0, 0], setup.shape_rungs, 0j, UNKNOWN, 0.0)
    memory.gains[:], memory.shapes[:] = memory.gains[0], memory.shapes[0, 0]
    return memory
