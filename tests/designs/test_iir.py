"""The recursive notches against reference values and independent constructions."""

import numpy as np
import pytest
from scipy import signal

from support.designs import build, scipy_db, scipy_gain

HALF_POWER = np.sqrt(0.5)
ALLPASS_REFERENCE = [
    (-1.9162329361, 0.9507867324),
    (-1.6490444725, 0.9530853152),
    (-1.1482741905, 0.9535607368),
    (-0.4858941845, 0.9538156135),
    (0.2449035617, 0.9540193348),
    (0.9414624597, 0.9542403314),
    (1.5060265873, 0.9545758641),
    (1.8597673176, 0.9554750804),
]


def test_allpass_gives_the_eight_reference_sections():
    design = build("allpass", 2000, mains=60, bandwidth_hz=15, harmonics="odd")
    expected = [[(1 + c1) / 2, c0, (1 + c1) / 2, 1, c0, c1] for c0, c1 in ALLPASS_REFERENCE]
    assert design.orders == (1, 3, 5, 7, 9, 11, 13, 15)
    np.testing.assert_allclose(design.sos, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("fs", [125, 487, 511.68, 48000])
def test_allpass_lower_edge_is_exact(fs):
    design = build("allpass", fs, mains=50, bandwidth_hz=3, harmonics=[1])
    np.testing.assert_allclose(abs(scipy_gain(design, [48.5, 50])), [HALF_POWER, 0], atol=1e-8)


def test_allpass_has_no_singular_point_where_the_usual_tangent_has():
    # The lower edge is at three eighths of the rate, so that cos(beta) is zero.
    design = build("allpass", 160, mains=61, bandwidth_hz=2)
    np.testing.assert_allclose(abs(scipy_gain(design, [60, 61])), [HALF_POWER, 0], atol=1e-10)


def test_allpass_joint_solves_the_papers_equations():
    fs, notches, widths = 1000, np.array([60, 180, 300]), np.array([4, 6, 8])
    count, ranks = len(notches), np.arange(1, 4)
    w = 2 * np.pi * np.concatenate([notches, notches - widths / 2]) / fs
    theta = np.concatenate([-(2 * ranks - 1) * np.pi, -(2 * ranks - 1.5) * np.pi])
    beta = (theta + 2 * count * w) / 2
    system = np.sin(np.outer(w, np.arange(1, 2 * count + 1)) - beta[:, None])
    a = np.concatenate([[1], np.linalg.solve(system, np.sin(beta))])

    design = build("allpass_joint", fs, mains=60, harmonics="1,3,5", bandwidth_hz="4,6,8")
    np.testing.assert_allclose(signal.sos2tf(design.sos), [(a + a[::-1]) / 2, a], atol=1e-10)


@pytest.mark.parametrize(
    ("fs", "count", "width"), [(8000, 8, 1), (48000, 100, 1), (2000, 19, 30), (101, 1, 20)]
)
def test_allpass_joint_meets_every_notch_and_edge_however_crowded(fs, count, width):
    orders = np.arange(1, count + 1)
    design = build("allpass_joint", fs, mains=50, harmonics=orders.tolist(), bandwidth_hz=width)
    assert design.stable
    assert abs(scipy_gain(design, 50 * orders)).max() < 1e-7
    np.testing.assert_allclose(
        abs(scipy_gain(design, 50 * orders - width / 2)), HALF_POWER, atol=1e-6
    )


@pytest.mark.parametrize("width", [{"q": 30}, {"bandwidth_hz": [2, 6]}])
def test_biquad_equals_iirnotch(width):
    design = build("biquad", 487, mains=60, harmonics=[1, 3], **width)
    expected = [np.concatenate(signal.iirnotch(hz, 30, fs=487)) for hz in (60, 180)]
    np.testing.assert_allclose(design.sos, expected, atol=1e-14)


def test_pole_radius_follows_its_formula_and_passes_both_ends():
    design = build("pole_radius", 500, mains=60, harmonics=[1], radius=0.9)
    g, c = (1 + 0.81) / 2, np.cos(2 * np.pi * 60 / 500)
    np.testing.assert_allclose(design.sos, [[g, -2 * g * c, g, 1, -2 * g * c, 0.81]])
    np.testing.assert_allclose(abs(scipy_gain(design, [0, 250])), 1)


@pytest.mark.parametrize(
    ("harmonics", "b", "divisor", "a"),
    [
        ([1], [1, -1.45793725, 1], 1.00497854, [1, -1.45064757, 0.990025]),
        (
            [1, 3],
            [1, -0.18308928, 0.14135164, -0.18308928, 1],
            1.01002094,
            [1, -0.18217383, 0.13994165, -0.18035665, 0.98014950],
        ),
    ],
)
def test_pole_zero_gives_the_reference_polynomials(harmonics, b, divisor, a):
    design = build("pole_zero", 500, mains=60, harmonics=harmonics, radius=0.995)
    np.testing.assert_allclose(signal.sos2tf(design.sos), [np.divide(b, divisor), a], atol=2e-8)


@pytest.mark.parametrize(
    "band", [{"mains": 50, "bandwidth_hz": 4, "harmonics": 1}, {"cutoffs_hz": "48,52"}]
)
def test_butterworth_equals_scipys_band_stop(band):
    expected = signal.butter(4, [48, 52], "bandstop", fs=250, output="sos")
    np.testing.assert_allclose(build("butterworth", 250, order=4, **band).sos, expected)


def test_butterworths_default_band_keeps_its_null_on_a_harmonic_near_nyquist():
    assert scipy_db(build("butterworth", 125, mains=60), 60) < -150


def test_a_butterworth_band_that_runs_past_nyquist_still_stops_its_harmonic():
    design = build("butterworth", 360, mains=59.9, harmonics=[1, 2, 3], bandwidth_hz=2)
    assert design.orders == (1, 2, 3)
    assert scipy_db(design, 3 * 59.9) < -40
    assert abs(scipy_db(design, 170)) < 0.01
