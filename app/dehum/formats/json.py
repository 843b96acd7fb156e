"""JSON."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import orjson

from dehum.formats.base import Format, Output, Part, ReadOptions, settle_rate
from dehum.recording import ArraySamples, Channel, Recording
from dehum.workspace import Workspace


def read(parts: Sequence[Part], options: ReadOptions, workspace: Workspace) -> Recording:
    parts[0].wait()
    given = orjson.loads(parts[0].path.read_bytes())["channels"]
    channels = tuple(
        Channel(c["name"], settle_rate(c.get("fs"), options)[0], len(c["samples"]), c.get("unit", ""))
        for c in given
    )
    return Recording(channels, ArraySamples([np.array(c["samples"], float) for c in given]), "json")


def write(recording: Recording, report: Mapping[str, Any], workspace: Workspace) -> Output:
    channels = [
        {"name": c.name, "unit": c.unit, "fs": float(c.fs),
         "samples": np.ascontiguousarray(recording.samples.read([i], 0, c.length)[:, 0])}
        for i, c in enumerate(recording.channels)
    ]
    body = orjson.dumps({"channels": channels, "report": report}, option=orjson.OPT_SERIALIZE_NUMPY)
    return Output("application/json", ".json", iter([body]))


FORMAT = Format("json", "JSON", lambda head: head.lstrip()[:1] == b"{", read, write, "application/json")
