"""The FIR designs against reference values, their own specifications, and linear programming."""

import numpy as np
import pytest
from scipy import optimize, signal

from dehum.designs.remez import Mask, minimax
from support.designs import build, scipy_db, scipy_gain


def levels_db(design, low, high):
    hz, gain = signal.freqz(design.taps, worN=1 << 18, fs=design.fs)
    inside = 20 * np.log10(np.abs(gain[(hz >= low) & (hz <= high)]) + 1e-300)
    return np.concatenate([inside, scipy_db(design, [low, high])])


def meets(design, edges, ripple_db, attenuation_db):
    return (
        np.ptp(levels_db(design, 0, edges[0])) <= ripple_db[0]
        and levels_db(design, edges[1], edges[2]).max() <= -attenuation_db
        and np.ptp(levels_db(design, edges[3], design.fs / 2)) <= ripple_db[1]
    )


@pytest.mark.parametrize(
    ("harmonics", "taps"),
    [
        ([1], [1.84480488, -2.68960977, 1.84480488]),
        ([1, 3], [0.56332535, -0.10313883, 0.07962696, -0.10313883, 0.56332535]),
    ],
)
def test_zeros_gives_the_reference_taps_and_the_same_as_sections(harmonics, taps):
    design = build("zeros", 500, mains=60, harmonics=harmonics)
    np.testing.assert_allclose(design.taps, taps, atol=1e-8)
    np.testing.assert_allclose(signal.sosfilt(design.sos, np.eye(len(taps))[0]), taps, atol=1e-8)


def test_zeros_warns_of_its_gain_near_nyquist():
    warnings = build("zeros", 500, mains=60, harmonics=[1]).warnings
    assert any("6.38" in warning and "Nyquist" in warning for warning in warnings)


def test_a_full_comb_is_the_moving_average_over_one_cycle_even_with_hundreds_of_zeros():
    design = build("zeros", 50 * 961, mains=50)
    np.testing.assert_allclose(design.taps, np.full(961, 1 / 961), atol=1e-11)
    np.testing.assert_allclose(signal.sosfilt(design.sos, np.eye(961)[0]), 1 / 961, atol=1e-8)


@pytest.mark.parametrize(("edges", "order"), [([40, 50, 51, 60], 42), ([48, 49, 51, 52], 442)])
def test_equiripple_finds_the_least_order_that_meets_the_specification(edges, order):
    asked = {"edges_hz": edges, "ripple_db": [5, 1], "attenuation_db": 60}
    design = build("fir_equiripple", 250, **asked)
    assert (design.order, design.delay_samples) == (order, order // 2)
    assert meets(design, edges, [5, 1], 60)

    shorter = build("fir_equiripple", 250, order=order - 2, **asked)
    assert not meets(shorter, edges, [5, 1], 60)
    assert any("does not meet" in warning for warning in shorter.warnings)


@pytest.mark.parametrize("order", [10, 38, 48, 64])
def test_the_exchange_reaches_the_optimum_of_a_linear_program(order):
    angles = 2 * np.pi * np.array([[0, 40], [50, 51], [60, 125]]) / 250
    mask = Mask(angles, np.array([1.0, 0, 1]), np.array([0.28, 1e-3, 0.06]))
    grid = np.linspace(*angles.T, 300).T.ravel()
    gains, tolerances = np.repeat(mask.gains, 300), np.repeat(mask.tolerances, 300)[:, None]
    basis = np.cos(np.outer(grid, np.arange(order // 2 + 1)))
    best = optimize.linprog(
        np.eye(order // 2 + 2)[-1],
        np.block([[basis, -tolerances], [-basis, -tolerances]]),
        np.concatenate([gains, -gains]),
        bounds=(None, None),
    )
    assert minimax(mask, order).error == pytest.approx(best.fun, rel=5e-3)


def test_equiripple_meets_its_specification_at_an_audio_rate_by_interpolation():
    edges = [50, 59, 61, 70]
    design = build("fir_equiripple", 48000, edges_hz=edges, ripple_db=0.2, attenuation_db=70)
    assert design.linear_phase
    assert meets(design, edges, [0.2, 0.2], 70)
    assert any("interpolated" in warning for warning in design.warnings)


def test_a_given_order_is_kept_at_an_audio_rate():
    design = build("fir_equiripple", 16000, edges_hz=[40, 59, 61, 80], order=2600)
    assert design.order == 2600
    assert scipy_db(design, 60) < -60


@pytest.mark.parametrize(
    "asked",
    [{"edges_hz": [10, 48, 52, 56]}, {"edges_hz": [40, 50, 51, 60], "order": 700}],
    ids=["unequal slopes", "surplus order"],
)
def test_the_gain_never_runs_away_on_a_slope(asked):
    design = build("fir_equiripple", 250, **asked)
    assert meets(design, asked["edges_hz"], [0.1, 0.1], 60)
    assert levels_db(design, 0, 125).max() < 3.6


def test_listed_harmonics_repeat_a_stated_band():
    design = build("fir_equiripple", 500, mains=50, harmonics="1,3", edges_hz=[44, 49, 51, 56])
    assert design.notches_hz == (50, 150)
    assert levels_db(design, 149, 151).max() <= -60
    assert abs(scipy_db(design, 100)) < 0.1


def test_a_stated_band_that_misses_the_mains_is_warned_of():
    design = build("fir_kaiser", 500, mains=60, cutoffs_hz=[47, 53])
    assert design.notches_hz == (50,)
    assert "holds no harmonic of the mains, 60 Hz" in design.warnings[0]


@pytest.mark.parametrize(("order", "gain_db"), [(40, -3.27), (150, -33.06)])
def test_kaiser_gives_the_reference_gains(order, gain_db):
    design = build("fir_kaiser", 250, cutoffs_hz=[49, 51], beta=0.5, order=order)
    assert len(design.taps) == order + 1
    assert scipy_db(design, 50) == pytest.approx(gain_db, abs=0.005)


def test_kaiser_widens_its_default_band_to_stay_deep_at_a_low_order():
    design = build("fir_kaiser", 250, mains=50, order=100)
    assert scipy_db(design, 50) < -55
    assert abs(scipy_gain(design, 0)) == pytest.approx(1)
