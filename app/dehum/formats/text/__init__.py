"""Tables of text."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dehum.errors import FormatError
from dehum.formats.base import Format, Output, Part, ReadOptions, settle_rate
from dehum.recording import ArraySamples, Channel, Recording
from dehum.workspace import Workspace


def read(parts: Sequence[Part], options: ReadOptions, workspace: Workspace) -> Recording:
    parts[0].wait()
    lines = parts[0].path.read_text(errors="replace").replace(",", " ").splitlines()
    try:
        names = lines.pop(0).split() if lines[0].lstrip()[0].isalpha() else []
        table = np.loadtxt(lines, ndmin=2)
    except (ValueError, IndexError) as error:
        raise FormatError(str(error)) from None
    names = names or [f"ch{index + 1}" for index in range(table.shape[1])]
    stated = None
    if names[0].lower().startswith("time"):
        stated = float((len(table) - 1) / (table[-1, 0] - table[0, 0]))
        names, table = names[1:], table[:, 1:]
    fs, warnings = settle_rate(stated, options)
    channels = tuple(Channel(name, fs, len(table), options.unit or "") for name in names)
    return Recording(channels, ArraySamples(list(table.T)), "csv", warnings=warnings)


def write(recording: Recording, report: Mapping[str, Any], workspace: Workspace) -> Output:
    first = recording.channels[0]
    block = recording.samples.read(range(len(recording.channels)), 0, first.length)
    out = io.BytesIO()
    header = ",".join(["time_s", *(channel.name for channel in recording.channels)])
    table = np.column_stack([np.arange(first.length) / first.fs, block])
    np.savetxt(out, table, "%.17g", ",", header=header, comments="")
    return Output("text/csv", ".csv", iter([out.getvalue()]))


FORMAT = Format("csv", "CSV", lambda head: True, read, write, "text/csv")
