"""Fit the hum in one window of a recording."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dehum.analysis.blanks import Rails, find_blanks
from dehum.analysis.frames import Grid, unfold
from dehum.analysis.mains import Sighting
from dehum.analysis.noise import calibrate, weigh
from dehum.cancel.track import envelope, phase
from dehum.cancel.track.cuts import LEAST_PIECE_FRAMES, cut_costs, find_cuts
from dehum.cancel.track.lines import Lines
from dehum.cancel.base import Layout, Outcome
from dehum.options import Harmonics
from dehum.recording import Block, Complexes, Floats

_MOST_PASSES = 7
OWN_SHARE = 0.5
_CUT_REACH = 7


class WindowFit:
    def __init__(self, block: Block, layout: Layout, sighting: Sighting, wanted: Harmonics) -> None:
        self.grid = grid = Grid(layout.fs, sighting.mains_hz)
        self.lines = Lines(grid, wanted)
        self.length = len(block)
        self.signal = grid.fold(block)
        self.blanks = find_blanks(self.signal, len(block), layout.rails)
        self.orders = self.lines.direct(sighting.order)
        leads, _, count = self.signal.shape
        self.steady = grid.steady_phase(count)
        self.wander = np.zeros(count)
        self.gain = np.ones((leads, count))
        self.cuts: list[list[int]] = [[] for _ in range(leads)]
        self.breaks: list[int] = []
        self.hum = np.zeros(self.signal.shape)
        self.present = {sighting.order}
        self._first_pass(sighting.order)
        for passes in range(2, _MOST_PASSES + 1):
            if self._next_pass(passes):
                break

    def carrier(self) -> Complexes:
        return np.exp(1j * np.outer(self.orders, self.steady + self.wander))

    def _residual_frames(self) -> Complexes:
        residual = self.signal - self.hum
        self.blanks.bridge(residual)
        return self.grid.analyse(residual, self.orders) * self.carrier().conj()

    def _weigh(self, frames: Complexes, usable: Floats, own_share: float) -> Floats:
        weights = weigh(frames, usable, np.full(len(self.orders), -2.0), own_share, self.blanks.least)
        calibrate(frames, weights)
        return weights

    def _turn(self, frames: Complexes, wander: Floats) -> None:
        frames *= np.exp(-1j * np.outer(self.orders, wander - self.wander))
        self.wander = wander

    def _first_pass(self, pilot_order: int) -> None:
        frames = self._residual_frames()
        filled = self.blanks.filled
        usable = np.where(filled == 1, 1.0, 0.01 * (filled > 0.5))
        weights = self._weigh(frames, usable, 0.0)
        pilot = self.orders.index(pilot_order)
        clearance = self.lines.clearance(self.orders, self.present)[pilot]
        self.top_cutoff = clearance / 3
        finest = max(2, round(0.6 / clearance))
        sums, totals = phase.blend_leads(frames[:, pilot], weights[:, pilot], finest)
        rough, errors, totals = phase.rough_phase(sums, totals, finest)
        self._turn(frames, phase.without_jumps(rough) / pilot_order)
        weights = self._weigh(frames, usable, 0.0)
        self._find_cuts(frames[:, pilot], weights[:, pilot])
        smoothed = phase.smooth_phase(rough, errors, totals, self.breaks, self.top_cutoff)
        self._turn(frames, smoothed / pilot_order)
        self.trust = np.ones(frames.shape[:2])
        self._fit_shared(frames, weights)
        self._finish(frames, weights)

    def _next_pass(self, passes: int) -> bool:
        known, before = len(self.orders), set(self.present)
        self.orders = self.lines.extended(self.orders, self.present)
        extra = len(self.orders) - known
        frames = self._residual_frames()
        usable = np.maximum(2 * self.blanks.filled - 1, 0)
        weights = self._weigh(frames, usable, OWN_SHARE)
        frames[:, :known] += self.amplitude
        self.trust = np.pad(self.trust, [(0, 0), (0, extra)])
        self.shared = np.pad(self.shared, [(0, 0), (0, extra), (0, 0)])
        self._fit_phase(frames, weights)
        self._fit_shared(frames, weights)
        self._finish(frames, weights)
        crowded = self.lines.clearance(self.orders, self.present)[np.isin(self.orders, list(self.present))].min(initial=1) < 0.7
        partial = ((usable > 0) & (usable < 1)).mean(axis=1).max() > 0.1
        return self.present <= before and passes >= (5 if partial else 4 if crowded else 2)

    def _find_cuts(self, frames: Complexes, weights: Floats) -> None:
        worth = (weights * np.abs(frames) ** 2).sum(axis=1)
        votes = np.zeros(frames.shape[1])
        for lead in range(len(frames)):
            self.cuts[lead] = np.flatnonzero(find_cuts(frames[lead], weights[lead])).tolist()
            votes[self.cuts[lead]] += worth[lead] / worth.sum()
        near = np.convolve(votes, np.ones(LEAST_PIECE_FRAMES | 1), "same")
        for m in np.argsort(-votes)[: np.count_nonzero(votes)].tolist():
            if near[m] > 0.3 and all(abs(m - other) >= LEAST_PIECE_FRAMES for other in self.breaks):
                self.breaks.append(m)
        self.breaks.sort()

    def _spans(self, lead: int) -> list[slice]:
        return [slice(*ends) for ends in pairwise([0, *self.cuts[lead], len(self.wander)])]

    def _fit_phase(self, frames: Complexes, weights: Floats) -> None:
        errors, totals = np.zeros((2, len(self.wander)))
        envelope.add_phase_evidence(frames, weights, self.shared, np.array(self.orders, float), self.trust, errors, totals)
        smoothed = phase.smooth_phase(self.wander, errors, totals, self.breaks, self.top_cutoff)
        self._turn(frames, smoothed)

    def _fit_shared(self, frames: Complexes, weights: Floats) -> None:
        self.shared = np.empty_like(frames)
        for lead, gain in enumerate(self.gain):
            for span in self._spans(lead):
                shape = envelope.fit_gain(frames[lead], weights[lead], gain, span, self.top_cutoff)
                self.shared[lead, :, span] = shape[:, None] * gain[span]

    def _finish(self, frames: Complexes, weights: Floats) -> None:
        self.amplitude = self.shared.copy()
        residual = frames - self.shared
        top = self.lines.clearance(self.orders, self.present) / 3
        self.trust = np.ones(frames.shape[:2])
        self.departed = np.zeros(frames.shape[:2], bool)
        for lead, k in np.ndindex(frames.shape[:2]):
            for span in self._spans(lead):
                departure = envelope.fit_departure(residual[lead, k, span], weights[lead, k, span], top[k])
                if departure is not None:
                    self.amplitude[lead, k, span] += departure
                    self.departed[lead, k] = True
            if self.departed[lead, k]:
                apart = np.abs(self.amplitude[lead, k] - self.shared[lead, k]) ** 2
                self.trust[lead, k] = 1 / (1 + self.grid.frame_hz * (weights[lead, k] * apart).mean())
        self.present = {k for k, held in zip(self.orders, self.amplitude.any(axis=(0, 2)), strict=True) if held}
        self._synthesise()

    def _synthesise(self) -> None:
        carrier = self.carrier()
        orders = np.array(self.orders, float)
        self.hum = self.grid.synthesise(self.amplitude, carrier, orders)
        hop, count = self.signal.shape[1:]
        patches = []
        for lead, cuts in enumerate(self.cuts):
            for index, cut in enumerate(cuts):
                first = max(cut - _CUT_REACH, 0, (cuts[index - 1] + cut) // 2 - 1 if index else 0)
                last = min(cut + _CUT_REACH, count, (cuts[index + 1] + cut) // 2 + 1 if index + 1 < len(cuts) else count)
                at = np.arange(first, last)
                sides = np.ascontiguousarray(self.amplitude[lead][:, [np.minimum(at, cut - 1), np.maximum(at, cut)]].transpose(1, 0, 2))
                old, new = self.grid.synthesise(sides, carrier[:, first:last].copy(), orders)[:, :, 1:-1].transpose(0, 2, 1).reshape(2, -1)
                signal = self.signal[lead, :, first + 1 : last - 1].T.ravel()
                costs = cut_costs(self.grid, signal - old, signal - new)
                patches.append((lead, index, first + 1, old, new, costs - costs.min()))
        for lead, index, first, old, new, costs in patches:
            at = first * hop + np.arange(len(costs))
            joint = costs.copy()
            for other, _, start, _, _, theirs in patches:
                if other != lead and abs(start - first) < _CUT_REACH:
                    joint += np.minimum(np.interp(at, start * hop + np.arange(len(theirs)), theirs, 8, 8), 8)
            odds = np.exp(joint.min() - joint)
            fade = np.cumsum(odds) / odds.sum()
            self.hum[lead, :, first : first + len(old) // hop] = (old + fade * (new - old)).reshape(-1, hop).T
            cut = self.cuts[lead][index]
            moved = round((at[np.searchsorted(fade, 0.5)]) / hop)
            moved = min(max(moved, first + 1), first + len(old) // hop - 1)
            for series in (self.amplitude[lead], self.shared[lead], self.gain[lead][None]):
                series[:, moved:cut] = series[:, cut : cut + 1]
                series[:, cut:moved] = series[:, cut - 1 : cut]
            self.cuts[lead][index] = moved

    def result(self) -> tuple[Block, Outcome]:
        refused = [k for k, order in enumerate(self.orders) if not self.lines.allows(order)]
        if self.amplitude[:, refused].any():
            self.amplitude[:, refused] = 0.0
            self._synthesise()
        for lead, mask in self.blanks.masks.items():
            self.hum[lead][mask] = 0.0
        cleaned = np.empty((self.length, len(self.hum)))
        unfold(self.signal - self.hum, cleaned)
        sizes = np.sqrt((np.abs(self.amplitude[:, :, ::8]) ** 2).mean(axis=2))
        step = self.grid.frames(0.5)
        hz = self.grid.mains_hz + np.gradient(self.wander) * self.grid.frame_hz / (2 * np.pi)
        held = np.abs(self.amplitude[:, :, step // 2 :: step]).max(axis=(0, 1)) > 0
        at = np.arange(len(hz))[step // 2 :: step]
        if not self.present:
            return cleaned, Outcome(time_s=(self.length / self.grid.fs / 2,), frequency_hz=(np.nan,))
        return cleaned, Outcome(
            mains_hz=float(hz[at][held].mean()) if held.any() else self.grid.mains_hz,
            treated={k: size for k, size in zip(self.orders, sizes.T, strict=True) if size.any()},
            skipped=self.lines.skipped(),
            time_s=tuple((at - 0.5) / self.grid.frame_hz),
            frequency_hz=tuple(np.where(held, hz[at], np.nan)),
        )
