"""The one way in and out: find the format from the content, and hand over to its module."""

import importlib
from collections.abc import Mapping, Sequence
from typing import Any

from dehum.errors import OptionError
from dehum.formats import json, text
from dehum.formats.base import Format, Output, Part, ReadOptions
from dehum.recording import Recording
from dehum.workspace import Workspace


def _binary() -> list[Format]:
    found = []
    for name in "edf mat npy wav biopac dicom aecg muse philips ishne scp wfdb".split():
        try:
            module = importlib.import_module(f"dehum.formats.{name}")
        except ImportError:
            continue
        found += [getattr(module, key) for key in ("FORMAT", "BDF_FORMAT", "NPZ_FORMAT") if hasattr(module, key)]
    return found


FORMATS = (*_binary(), json.FORMAT, text.FORMAT)
OUTPUT_FORMATS = {form.name: form.media_type for form in FORMATS if form.write}


def read(parts: Sequence[Part], options: ReadOptions, workspace: Workspace) -> Recording:
    heads = [part.head() for part in parts]
    form = next(form for form in FORMATS if any(map(form.recognises, heads)) or form is text.FORMAT)
    return form.read(parts, options, workspace)


def write(
    recording: Recording, format: str | None, report: Mapping[str, Any], workspace: Workspace
) -> Output:
    name = format or (recording.format if recording.format in OUTPUT_FORMATS else "edf")
    for form in FORMATS:
        if form.name == name and form.write:
            return form.write(recording, report, workspace)
    raise OptionError(f"`{name}` is not a format.", option="format", choices=list(OUTPUT_FORMATS))


def warm_up() -> None:
    """Compile the kernels that read and write text."""
