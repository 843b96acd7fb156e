"""The comments and tables of numbers that every exported file is made of."""

import re
import textwrap
from collections.abc import Callable, Iterable, Sequence

from dehum.designs.design import Design
from dehum.recording import Floats
from dehum.version import __version__

_UNSAFE = re.compile(r"[^A-Za-z0-9 .,:;=()\[\]+_%'`-]")
"""A saved design's words come from outside. What is left can end no comment in any language."""

_WIDTH, _LONGEST_PARAGRAPH = 92, 600
_TAPS_PER_LINE = 4


def heading(design: Design, notes: Iterable[str] = ()) -> list[str]:
    """Say what the filter is, and pass on its warnings, as lines that are safe in a comment."""
    parameters = " ".join(f"{name}={value}" for name, value in design.parameters.items())
    notches = ", ".join(f"{hz:g}" for hz in design.notches_hz)
    paragraphs = [
        f"A mains hum filter for samples taken at {design.fs:.10g} Hz, and at no other rate.",
        f"Made by dehum {__version__}: method={design.method} {parameters}",
        *([f"Notches, in Hz: {notches}."] if notches else []),
        *(f"Warning: {warning}" for warning in design.warnings),
        *notes,
    ]
    safe = (
        textwrap.shorten(_UNSAFE.sub("_", paragraph[: 2 * _LONGEST_PARAGRAPH]), _LONGEST_PARAGRAPH)
        for paragraph in paragraphs
    )
    return [line for text in safe for line in textwrap.wrap(text, _WIDTH, subsequent_indent="  ")]


def c_comment(lines: Sequence[str]) -> str:
    return "\n".join(["/*", *(f" * {line}".rstrip() for line in lines), " */"])


def table(values: Floats, line: str, spell: Callable[[float], str] = repr) -> str:
    """Put each section, or each few taps, into the `%s` of `line`, with every digit kept."""
    rows = values.tolist()
    if values.ndim == 1:
        rows = [rows[at : at + _TAPS_PER_LINE] for at in range(0, len(rows), _TAPS_PER_LINE)]
    return "\n".join(line % ", ".join(map(spell, row)) for row in rows)
