"""NumPy's .npy, read and written in blocks."""

import io
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from dehum.formats.base import Format, Output, Part, ReadOptions, settle_rate
from dehum.formats.interleaved import Interleaved, SampleType
from dehum.formats.one_rate import one_rate
from dehum.recording import Channel, Recording, block_ranges
from dehum.workspace import Workspace


def read(parts: Sequence[Part], options: ReadOptions, workspace: Workspace) -> Recording:
    parts[0].wait()
    with parts[0].path.open("rb") as file:
        np.lib.format.read_magic(file)
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
        length, width = (*shape, 1)[:2]
        table = Interleaved(
            parts[0].path, file.tell(), length, width, SampleType.of(dtype), planar=fortran
        )
    fs, _ = settle_rate(None, options)
    channels = tuple(Channel(f"ch{i}", fs, length, options.unit or "") for i in range(width))
    return Recording(channels, table, "npy")


def write(recording: Recording, report: Mapping[str, Any], workspace: Workspace) -> Output:
    chosen, warnings = one_rate(recording, report, "NPY")
    shape = (recording.channels[chosen[0]].length, len(chosen))
    head = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        head, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    blocks = workspace.map(
        lambda rows: recording.samples.read(chosen, *rows).tobytes(), block_ranges(*shape)
    )
    size = head.tell() + 8 * shape[0] * shape[1]
    return Output("application/x-npy", ".npy", chain([head.getvalue()], blocks), size, warnings)


FORMAT = Format(
    "npy", "NumPy array", lambda h: h.startswith(b"\x93NUMPY"), read, write, "application/x-npy"
)
