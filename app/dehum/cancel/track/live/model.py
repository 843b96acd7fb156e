"""The live model of the hum: drawn as samples, and corrected by each frame.

Time is counted in frames from the centre of the last frame that the banks have seen.
"""

import numpy as np

from dehum.cancel.track.live import bank
from dehum.cancel.track.live import state as s
from dehum.cancel.track.live.state import Memory, Setup
from dehum.jit import kernel
from dehum.recording import Complexes, Floats

_PRESENT_SNR = 12.0
"""A shape or gain counts from this far over its variance. It is tested anew in every frame."""

_TRUST_FRAMES = 25.0
"""A line steers the phase and gain fully only once its shape is as sure as this many frames."""

_LEAST_PHASE_WEIGHT, _LEAST_GAIN_WEIGHT = 30.0, 10.0
"""Under these precisions a frame, the banks slow down, so that weak hum is not made of noise."""

_LOST_PHASE, _LOST_GAIN = 1.0, 1.0
"""Past these variances (the gain's relative) a bank has coasted too long, and starts again."""

_GAIN_RANGE = 100.0


@kernel
def phase_at(phase: Floats, turned: float, per_frame: float, time: float) -> float:
    wander = phase[bank.VALUE] + time * (phase[bank.SLOPE] + 0.5 * time * phase[bank.CURVE])
    return float(turned + per_frame * time + wander)


@kernel
def draw_waves(setup: Setup, memory: Memory, time: float, waves: Floats) -> None:
    """Fill lines x (cosine, sine) x samples with each line's carrier, from `time` on."""
    hop, orders, phase, turned = setup.hop, setup.orders, memory.phase, memory.turned[0]
    for n in range(waves.shape[2]):
        angle = phase_at(phase, turned, setup.turn * hop, time + n / hop)
        first, wave, order = complex(np.cos(angle), np.sin(angle)), 1 + 0j, 0
        for k in range(len(orders)):
            if orders[k] < order:
                wave, order = 1 + 0j, 0
            while order < orders[k]:
                wave, order = wave * first, order + 1
            waves[k, 0, n], waves[k, 1, n] = wave.real, wave.imag


@kernel
def draw_hum(
    lines: Complexes, facts: Floats, waves: Floats, share: Floats, time: float, hop: int, hum: Floats
) -> None:
    """Fill `hum` with one lead's model, from `time` on, taking `share` of each line."""
    size, step = len(hum), 1 / hop
    for n in range(size):
        hum[n] = 0.0
    for k in range(len(lines)):
        shape, slope = lines[k, s.SHAPE] * share[k], lines[k, s.SHAPE_SLOPE] * share[k]
        for n in range(size if shape else 0):
            t = time + n * step
            hum[n] += (shape.real + t * slope.real) * waves[k, 0, n]
            hum[n] -= (shape.imag + t * slope.imag) * waves[k, 1, n]
    for n in range(size):
        hum[n] *= facts[s.GAIN] + (time + n * step) * facts[s.GAIN_SLOPE]


@kernel
def publish(gain: Floats, shapes: Floats, facts: Floats, lines: Complexes) -> bool:
    """Copy what is significant in one lead's banks to its model; tell if that is anything."""
    held = False
    for k in range(len(lines)):
        shape = complex(shapes[k, bank.VALUE], shapes[k, bank.IMAG_VALUE])
        snr = (shape.real**2 + shape.imag**2) / (2 * shapes[k, bank.VARIANCE] + 1e-300)
        share = 1 - 1 / snr if snr > _PRESENT_SNR else 0.0
        lines[k, s.SHAPE] = shape * share
        lines[k, s.SHAPE_SLOPE] = complex(shapes[k, bank.SLOPE], shapes[k, bank.IMAG_SLOPE]) * share
        held |= share > 0
    there = gain[bank.VALUE] ** 2 > _PRESENT_SNR * gain[bank.VARIANCE]
    facts[s.GAIN], facts[s.GAIN_SLOPE] = gain[bank.VALUE] * there, gain[bank.SLOPE] * there
    return held and there


@kernel
def _worth(weight: float, gain: float, shape: Floats) -> float:
    return float(weight / (1 + _TRUST_FRAMES * weight * gain * gain * shape[bank.VARIANCE]))


@kernel
def correct(setup: Setup, memory: Memory, carrier: Complexes) -> bool:
    """Update the phase, then each gain, then each shape, by the pending frame.

    Each takes what the one before it left. Returns whether any lead holds hum.
    """
    orders, trusted, phase = setup.orders, setup.trusted, memory.phase
    leads, noise, all_lines, gains, all_shapes = memory.leads, memory.noise, memory.lines, memory.gains, memory.shapes
    per_frame = setup.turn * setup.hop
    expected = phase_at(phase, 0.0, 0.0, 1.0)
    point(orders, memory.turned[0] + per_frame + expected, carrier)
    error = total = 0.0
    for lead in range(len(leads)):
        gain = leads[lead, s.GAIN] + leads[lead, s.GAIN_SLOPE]
        for k in range(len(orders)):
            model = gain * (all_lines[lead, k, s.SHAPE] + all_lines[lead, k, s.SHAPE_SLOPE])
            if model:
                worth = trusted[k] * orders[k] * _worth(noise[lead, k, s.WEIGHT], gain, all_shapes[lead, k])
                error += worth * (all_lines[lead, k, s.PENDING] * (model * carrier[k]).conjugate()).imag
                total += worth * orders[k] * (model.real**2 + model.imag**2)
    seen = expected + (error / total if total else 0.0)
    bank.advance(phase, setup.phase_rungs, complex(seen), total, _LEAST_PHASE_WEIGHT)
    if phase[bank.VARIANCE] > _LOST_PHASE:
        bank.restart(phase, setup.phase_rungs, complex(phase[bank.VALUE]), 0.0, 1.0)
    if abs(phase[bank.VALUE]) > np.pi:
        bank.shift(phase, -2 * np.pi * np.rint(phase[bank.VALUE] / (2 * np.pi)))
    memory.turned[0] = (memory.turned[0] + per_frame) % (2 * np.pi)
    point(orders, memory.turned[0] + phase[bank.VALUE], carrier)
    held = False
    for lead in range(len(leads)):
        lines, shapes = all_lines[lead], all_shapes[lead]
        _correct_lead(gains[lead], shapes, lines, noise[lead], carrier, trusted, setup.gain_rungs, setup.shape_rungs)
        held |= publish(gains[lead], shapes, leads[lead], lines)
    return held


@kernel
def point(orders: Floats, angle: float, carrier: Complexes) -> None:
    for k in range(len(orders)):
        carrier[k] = complex(np.cos(orders[k] * angle), np.sin(orders[k] * angle))


@kernel
def _correct_lead(
    gain: Floats, shapes: Floats, lines: Complexes, noise: Floats, carrier: Complexes,
    trusted: Floats, gain_rungs: Floats, shape_rungs: Floats,
) -> None:  # fmt: skip
    along = total = 0.0
    for k in range(len(lines)):
        shape = lines[k, s.SHAPE] + lines[k, s.SHAPE_SLOPE]
        if shape:
            worth = trusted[k] * _worth(noise[k, s.WEIGHT], gain[bank.VALUE], shapes[k])
            along += worth * (lines[k, s.PENDING] * (shape * carrier[k]).conjugate()).real
            total += worth * (shape.real**2 + shape.imag**2)
    bank.advance(gain, gain_rungs, complex(along / total if total else 0.0), total, _LEAST_GAIN_WEIGHT)
    g = gain[bank.VALUE]
    if gain[bank.VARIANCE] > _LOST_GAIN * max(1.0, g * g):
        bank.restart(gain, gain_rungs, complex(g), 0.0, 0.0)
    if not 1e-6 < abs(g) < _GAIN_RANGE:
        g = 1.0
        bank.restart(gain, gain_rungs, 1 + 0j, 0.0, 0.0)
        for k in range(len(lines)):
            bank.restart(shapes[k], shape_rungs, 0j, s.UNKNOWN, 0.0)
    for k in range(len(lines)):
        seen = lines[k, s.PENDING] * carrier[k].conjugate() * (1 / g)
        usual = 0.1 / (noise[k, s.LEVEL] * noise[k, s.SCALE] + 1e-300)
        bank.advance(shapes[k], shape_rungs, seen, noise[k, s.WEIGHT] * g * g, usual)
