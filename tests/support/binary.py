"""For the tests of binary and clinical formats: bytes in, bytes out, a stand-in cleaning."""

import io
import zipfile
from dataclasses import replace

import numpy as np

from dehum import formats
from dehum.recording import ArraySamples, Channel, Recording
from support.tables import columns, part_of

FILTERING = "N:50.02Hz dehum track"


def read(files, workspace, **options):
    """Read one file's bytes, or several by name."""
    named = files if isinstance(files, dict) else {"": files}
    parts = [part_of(data, workspace, name) for name, data in named.items()]
    return formats.read(parts, formats.ReadOptions(**options), workspace)


def write(recording, workspace, format=None, report=None):
    """Return the bytes and the warnings as one text, having checked the announced size."""
    output = formats.write(recording, format, report or {}, workspace)
    data = b"".join(output.chunks)
    assert output.size_bytes in (None, len(data))
    return data, " ".join(output.warnings)


def changed(recording, new):
    """Stand in for a cleaning that gave the channels in `new` those samples."""
    samples = [new.get(index, old) for index, old in enumerate(columns(recording))]
    return replace(
        recording, samples=ArraySamples(samples), changed=frozenset(new), filtering=FILTERING
    )


def made(*signals, fs=500.0, unit="mV", names=None, breaks=(), **more):
    """Make a recording that came from no file. `fs` is one rate, or one for each signal."""
    rates = np.broadcast_to(fs, len(signals)).tolist()
    names = names or [f"ECG{index}" for index in range(len(signals))]
    channels = tuple(
        Channel(name, rate, len(values), unit, breaks=breaks)
        for name, rate, values in zip(names, rates, signals, strict=True)
    )
    return Recording(channels, ArraySamples([np.asarray(s, float) for s in signals]), **more)


def beat(length, seed=0, scale=1.0):
    """Return a seeded signal that swings through about twice `scale`."""
    noise = np.random.default_rng(seed).normal(size=length)
    return scale * (0.8 * np.sin(np.arange(length) / 11 + seed) + 0.05 * noise)


def counts(length, width=1, scale=400):
    return np.column_stack([np.rint(beat(length, i, scale)) for i in range(width)]).astype(np.int16)


def unzipped(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def saved(data, folder, name):
    folder.mkdir(exist_ok=True)
    (folder / name).write_bytes(data)
    return str(folder / name)


def assert_close(found, expected, tolerance):
    """Compare channel by channel; gaps have to be in the same places."""
    assert len(found) == len(expected)
    for ours, theirs in zip(found, expected, strict=True):
        assert len(ours) == len(theirs)
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance)
