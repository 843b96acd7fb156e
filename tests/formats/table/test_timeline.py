"""The rate and the jumps, from clocks as devices keep them."""

import numpy as np
import pytest

from dehum.formats.table.timeline import trace

LENGTH = 70_000
"""Long enough for several tasks."""


def follow(times, workspace):
    return trace(lambda start, stop: times[start:stop], len(times), workspace)


def late(times, generator):
    """Hold some packets up; the stamps that follow bunch until the host has caught up."""
    delays = generator.exponential(0.002, len(times)) + 0.3 * (generator.random(len(times)) < 3e-4)
    return np.round(np.maximum.accumulate(times + delays), 3)


CLOCKS = {
    "exact": lambda t, _: t,
    "rounded to 1 ms": lambda t, _: np.round(t, 3),
    "since 1970": lambda t, _: np.round(t + 1.7e9, 6),
    "jittery": lambda t, g: t + g.normal(0, 0.15 * t[1], len(t)),
    "wandering": lambda t, g: t + np.cumsum(g.normal(0, 0.05 * t[1], len(t))),
    "late": late,
    "one stamp a packet": lambda t, _: np.repeat(t[::20], 20),
    "packets, stamped on arrival": lambda t, _: (
        np.repeat(t[::50], 50) + np.arange(len(t)) % 50 * 1e-5
    ),
    "whole seconds": lambda t, _: np.floor(t + 0.4),
    "five digits": lambda t, _: np.array([float(f"{time:.5g}") for time in t.tolist()]),
    "over midnight": lambda t, _: np.round(t + 86390, 4) % 86400,
}


@pytest.mark.parametrize("fs", [130, 360, 511.68, 997, 2000])
@pytest.mark.parametrize("clock", CLOCKS.values(), ids=CLOCKS)
def test_the_rate_comes_from_the_whole_span_and_only_a_pause_is_a_jump(clock, fs, workspace):
    times = np.arange(LENGTH) / fs
    steady = follow(clock(times, np.random.default_rng(1)), workspace)
    assert (steady.rate_hz(1), steady.jumps) == (pytest.approx(fs, rel=1e-3), ())

    times[40_000:] += 7
    paused = follow(clock(times, np.random.default_rng(1)), workspace)
    ((row, lost),) = paused.jumps
    assert (paused.rate_hz(1), row) == (pytest.approx(fs, rel=1e-3), 40_000)
    assert lost / fs == pytest.approx(7, abs=1)


@pytest.mark.parametrize(("fs", "decimals"), [(360, 3), (256, 3), (511.68, 12), (249.89, 12)])
def test_a_rate_is_whole_only_if_the_stamps_allow_it(fs, decimals, workspace):
    assert follow(np.round(np.arange(3600) / fs, decimals), workspace).rate_hz(1) == fs


@pytest.mark.parametrize("row", [1, 500, 32_768, LENGTH - 2])
def test_one_lost_sample_is_a_jump(row, workspace):
    times = np.delete(np.round(np.arange(LENGTH) / 360, 3), row)
    assert [jump[0] for jump in follow(times, workspace).jumps] == [row]


@pytest.mark.parametrize("rows", [[500], [32_768], [900, 5000, 60_000]])
def test_a_lost_sample_shows_in_stamps_as_coarse_as_the_period(rows, workspace):
    timeline = follow(np.delete(np.round(np.arange(LENGTH) / 1000, 3), rows), workspace)
    assert [row + lost for lost, (row, _) in enumerate(timeline.jumps)] == rows
    assert timeline.rate_hz(1) == 1000


@pytest.mark.parametrize("fs", [999.95, 999.9, 999, 1000.05])
def test_a_clock_just_off_its_stamps_loses_no_samples(fs, workspace):
    assert follow(np.round(np.arange(LENGTH) / fs, 3), workspace).jumps == ()


def test_a_clock_that_starts_again_jumps_but_a_counter_that_runs_over_does_not(workspace):
    assert follow(np.tile(np.arange(1000) / 500, 3), workspace).jumps == ((1000, 0), (2000, 0))
    assert follow((np.arange(9000) * 4000.0 + 4.28e9) % 2**32, workspace).jumps == ()


def test_a_signal_is_no_clock(workspace):
    assert follow(np.sin(np.arange(5000) / 30), workspace) is None
    assert follow(np.zeros(100), workspace) is None
