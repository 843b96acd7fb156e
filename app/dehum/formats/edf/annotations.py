"""EDF+ annotations: the time-stamped lists that carry notes and each record's own start."""

import re
from collections.abc import Iterator

from dehum.formats.labels import decode_text
from dehum.recording import Annotation

_ONSET = rb"([+-]\d{1,15}(?:\.\d{0,30})?)"
_LIST = re.compile(_ONSET + rb"(?:\x15(\d{1,15}(?:\.\d{0,30})?))?\x14([^\0]*)")
_RECORD_START = re.compile(_ONSET + rb"[\x14\x15]")

MAX_TEXT_BYTES = 512
"""Widely used readers cut or refuse a longer note."""


def decode_record_start(data: bytes) -> float | None:
    found = _RECORD_START.match(data)
    return float(found[1]) if found else None


def decode_annotations(data: bytes) -> Iterator[Annotation]:
    for onset, duration, texts in _LIST.findall(data):
        for text in filter(None, texts.split(b"\x14")):
            yield Annotation(float(onset), decode_text(text), float(duration) if duration else None)


def encode_record_start(onset_s: float) -> bytes:
    return f"{_seconds(onset_s)}\x14\x14\0".encode()


def encode_annotation(note: Annotation, shift_s: float) -> bytes:
    duration = "" if note.duration_s is None else f"\x15{_seconds(note.duration_s)[1:]}"
    text = re.sub("[\0-\x1f]", " ", note.text).encode(errors="replace")[:MAX_TEXT_BYTES]
    onset = _seconds(note.onset_s + shift_s)
    return f"{onset}{duration}\x14{text.decode(errors='ignore')}\x14\0".encode()


def _seconds(value: float) -> str:
    return f"{value:+.7f}".rstrip("0").rstrip(".")
