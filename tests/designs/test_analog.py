"""The analog notch and its discretizations against reference values and scipy."""

import numpy as np
import pytest
from scipy import signal

from dehum.designs import describe
from dehum.errors import DesignError
from support.designs import build, scipy_db

W0, A = 2 * np.pi * 60, 2 * np.pi * 3
SYSTEM = ([1, 0, W0**2], [1, A, W0**2])
ASKED = {"method": "analog", "fs": 1000, "mains": 60, "bandwidth_hz": 3}


@pytest.mark.parametrize(
    ("width", "edges", "time_constant_s"),
    [(1, [59.502083, 60.502083], 0.318310), (3, [58.518747, 61.518747], 0.106103)],
)
def test_edges_time_constant_and_resistors(width, edges, time_constant_s):
    analog = describe({**ASKED, "bandwidth_hz": width, "capacitance_f": 1e-7}).analog
    assert analog.edges_hz == pytest.approx(edges, abs=1e-6)
    assert analog.time_constant_s == pytest.approx(time_constant_s, abs=1e-6)
    resistors = np.array([analog.rc.lowpass_ohm, analog.rc.highpass_ohm])
    assert 1 / (2 * np.pi * resistors * 1e-7) == pytest.approx(edges)


def test_coefficients_follow_from_the_width_or_from_q():
    analog = describe({**ASKED, "bandwidth_hz": None, "q": 20}).analog
    np.testing.assert_allclose([analog.numerator, analog.denominator], SYSTEM)


@pytest.mark.parametrize("pole_hz", [None, 55, 66])
def test_response_edges_and_impulse_response_equal_scipys(pole_hz):
    analog = describe({**ASKED, "pole_hz": pole_hz}).analog
    b, a = SYSTEM[0], [1, A, (2 * np.pi * (pole_hz or 60)) ** 2]

    def gain(hz):
        return signal.freqs(b, a, 2 * np.pi * np.array(hz))[1]

    curve = analog.response
    drawn = 10 ** (np.array(curve.magnitude_db) / 20) * np.exp(1j * np.array(curve.phase_rad))
    np.testing.assert_allclose(drawn, gain(curve.frequency_hz), atol=1e-9)
    np.testing.assert_allclose(abs(gain(analog.edges_hz)), np.sqrt(0.5))
    hz = np.array(curve.frequency_hz[1:40])
    slope = np.angle(gain(hz - 1e-4) / gain(hz + 1e-4)) / (2 * np.pi * 2e-4)
    np.testing.assert_allclose(curve.group_delay_s[1:40], slope, rtol=1e-5)

    trace = analog.impulse_response
    _, expected = signal.impulse((np.subtract(b, a)[1:], a), T=trace.time_s)
    np.testing.assert_allclose(trace.values, expected, atol=1e-7)


@pytest.mark.parametrize(
    ("discretization", "gain_db", "warning"),
    [
        ("foh", -38.57, None),
        ("zoh", -14.50, "moved to 59.72 Hz"),
        ("bilinear", -7.31, "moved to 59.30 Hz"),
        ("backward_euler", -1.09, "only -1.09 dB"),
    ],
)
def test_each_discretization_gives_its_reference_gain(discretization, gain_db, warning):
    design = build(**ASKED, discretization=discretization)
    assert scipy_db(design, 60) == pytest.approx(gain_db, abs=0.005)
    assert warning in design.warnings[0] if warning else not design.warnings


def test_prewarp_is_the_default_and_keeps_the_null():
    design = build(**ASKED)
    assert scipy_db(design, 60) < -200
    assert not design.warnings


def test_prewarp_warns_where_it_narrows_the_notch():
    described = describe({**ASKED, "fs": 160})
    assert f"{described.notches[0].bandwidth_hz:.1f}" == "0.9"
    assert "narrows the digital notch to about 0.9 Hz" in described.warnings[0]


def test_forward_euler_is_described_as_unstable_and_refused_for_use():
    described = describe({**ASKED, "discretization": "forward_euler"})
    assert described.stable is False
    assert described.pole_radius == pytest.approx(1.06, abs=0.005)
    assert (described.settling_time_s, described.ringing_uv) == (None, None)
    with pytest.raises(DesignError, match=r"unstable.*prewarp"):
        build(**ASKED, discretization="forward_euler").require_stable()


@pytest.mark.parametrize(("discretization", "interpolate"), [("foh", True), ("zoh", False)])
def test_the_holds_match_lsim(discretization, interpolate):
    samples = np.concatenate([[0], np.random.default_rng(0).normal(size=999)])
    _, expected, _ = signal.lsim(SYSTEM, samples, np.arange(1000) / 1000, interp=interpolate)
    design = build(**ASKED, discretization=discretization)
    np.testing.assert_allclose(signal.sosfilt(design.sos, samples), expected, atol=1e-10)


def test_each_listed_harmonic_gets_a_stage():
    described = describe({**ASKED, "harmonics": "1,3", "pole_hz": 59})
    assert [(s.zero_hz, s.pole_hz) for s in described.analog.stages] == [(60, 59), (180, 177)]
    assert scipy_db(described, [60, 180]).max() < -200
