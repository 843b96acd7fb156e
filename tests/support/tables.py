"""Reading and writing bytes through the format registry, for the tests of text and its kin."""

from dataclasses import replace

import numpy as np

from dehum import formats
from dehum.recording import ArraySamples, Channel, Recording


def part_of(data, workspace, name=""):
    path = workspace.path()
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return formats.Part(path, name)


def read(data, workspace, **options):
    return formats.read([part_of(data, workspace)], formats.ReadOptions(**options), workspace)


def written(recording, workspace, format=None):
    return b"".join(formats.write(recording, format, {"summary": "test"}, workspace).chunks)


def columns(recording):
    return [
        recording.samples.read([index], 0, channel.length)[:, 0]
        for index, channel in enumerate(recording.channels)
    ]


def signals(recording):
    """Return the channels that would be cleaned, and their samples as one table."""
    kept = [index for index, channel in enumerate(recording.channels) if not channel.auxiliary]
    every = columns(recording)
    return [recording.channels[i] for i in kept], np.column_stack([every[i] for i in kept])


def shifted(recording, by=1 / 3):
    """Stand in for a cleaning: move every signal by an amount that needs all its digits."""
    changed = frozenset(i for i, channel in enumerate(recording.channels) if not channel.auxiliary)
    samples = [values + by * (i in changed) for i, values in enumerate(columns(recording))]
    return replace(recording, samples=ArraySamples(samples), changed=changed, filtering="test")


def recording_of(table, fs=500.0, names=("I", "II", "III"), unit="mV", **more):
    channels = tuple(
        Channel(name, fs, len(table), unit, **more) for name in names[: table.shape[1]]
    )
    return Recording(channels, ArraySamples(list(table.T)))


def wave(length=300, width=2, decimals=3, scale=1.0):
    """Return seeded samples that wander like a signal and have no pattern of a clock."""
    noise = np.random.default_rng(length + width).normal(size=(length, width))
    drift = np.sin(np.arange(length)[:, None] / 9 + np.arange(width))
    return np.round(scale * (drift + 0.3 * noise), decimals)


def lines(template, table, fs=500.0):
    """Fill `template` for each row: {i} is its number, {t} its time, and {0}, {1} its values."""
    return "".join(
        template.format(*row, i=i, t=i / fs, ms=1000 * i / fs, us=round(1e6 * i / fs)) + "\n"
        for i, row in enumerate(table.tolist())
    )
