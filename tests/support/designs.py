"""Shorthand for the tests of designs, and scipy as their oracle."""

import numpy as np
from scipy import signal

from dehum.designs import SPECIFICATIONS
from dehum.designs.catalogue import parse_specification

DESIGNED = [name for name in SPECIFICATIONS if name != "sos"]


def build(method, fs, **parameters):
    specification, fs = parse_specification({"method": method, "fs": fs, **parameters})
    return specification.build(fs)


def scipy_gain(design, frequency_hz):
    """The complex gain of a design or a description, from its coefficients alone."""
    hz = np.atleast_1d(np.asarray(frequency_hz, float))
    if design.taps is not None:
        return signal.freqz(design.taps, worN=hz, fs=design.fs)[1]
    return signal.freqz_sos(design.sos, worN=hz, fs=design.fs)[1]


def scipy_db(design, frequency_hz):
    return 20 * np.log10(np.abs(scipy_gain(design, frequency_hz)) + 1e-300)


def scipy_filter(design, samples):
    if design.taps is not None:
        return signal.lfilter(design.taps, 1.0, samples, axis=0)
    return signal.sosfilt(design.sos, samples, axis=0)
