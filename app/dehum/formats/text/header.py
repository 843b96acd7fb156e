"""Telling the lines above a table from its first samples.

A damaged line of samples must count as samples, so that it is refused and never passed over.
"""

import re
from collections.abc import Sequence
from typing import Literal

from dehum.formats.text.dialect import COMMENT, Decode, Spelling, classify, shortened, split
from dehum.formats.text.grid import Grid, cut, parse_number

MOST_HEADER_LINES = 2000

_BIOPAC_COUNTS = re.compile(rb"sec/sample.*\bCH\d+[ \t,;\r]*\n[ \t,;\d]+\Z", re.DOTALL)
"""AcqKnowledge puts each channel's count of samples under its heading, looking like a sample."""

_BIOPAC_HEADER_BYTES = 4096
_LOOSE_DECIMAL = re.compile(r"(?:^| )[-+]?\d+[.,]\d+$")
_SETTING = re.compile(r"(?i)[:=]|rate|freq|interval|period|\bfs\b|hz|gain|version")

Verdict = Literal["samples", "heading", "stray", "gap"]
"""`stray` numbers do not fit the table, and a `gap` has only missing values. Either begins the
samples unless a heading follows."""


def find_header(
    sample: bytes, separator: bytes, spellings: Sequence[Spelling], decode: Decode
) -> tuple[list[tuple[int, bytes]], int] | None:
    """Return the lines above the samples with their offsets, and the offset of the samples."""
    grid = cut(sample, separator, b".")
    first: int | None = None
    strayed, headings = False, []
    for row in range(min(len(grid.lines), MOST_HEADER_LINES)):
        line = grid.line(row)
        if not line.strip(b" \t,;|\0") or COMMENT.match(line):
            continue
        cells = split(shortened(line), separator, decode)
        numbered = _counts_samples(grid, row) or (
            not headings and _numbers_columns(cells, grid, row)
        )
        verdict = "heading" if numbered else _judge(cells, spellings, len(headings))
        if verdict != "heading":
            first, strayed = row if first is None else first, strayed or verdict == "stray"
        elif not strayed or len(cells) >= len(spellings):
            first, strayed = None, False
        if verdict == "samples":
            break
        headings += [row] * (verdict == "heading")
    if first is None:
        return None
    return [(int(grid.lines[row, 0]), grid.line(row)) for row in range(first)], int(
        grid.lines[first, 0]
    )


def _counts_samples(grid: Grid, row: int) -> bool:
    stop = int(grid.lines[row, 1])
    return stop < _BIOPAC_HEADER_BYTES and _BIOPAC_COUNTS.search(grid.data, 0, stop) is not None


def _numbers_columns(cells: Sequence[str], grid: Grid, row: int) -> bool:
    """Say whether a line is the 0,1,2 that a data frame without names is headed with."""
    below = grid.line(min(row + 1, len(grid.lines) - 1))
    numbers = cells[1:] if cells[:1] == [""] else cells
    in_order = list(numbers) == [str(index) for index in range(len(numbers))]
    indexed = len(numbers) < len(cells) and re.match(rb"0[,;\t]", below) is not None
    return in_order and (indexed or (len(numbers) > 1 and below.count(b".") >= len(numbers)))


def _judge(cells: Sequence[str], spellings: Sequence[Spelling], headings_above: int) -> Verdict:
    valued = [spelling.kind in ("number", "stamp") for spelling in spellings]
    pairs = [
        pair
        for pair, counts in zip(zip(cells, spellings, strict=False), valued, strict=False)
        if counts
    ] or [(cell, Spelling("number")) for cell in cells]
    values = [_is_value(cell, spelling) for cell, spelling in pairs]
    blanks = sum(classify(cell) == "empty" for cell, _ in pairs)
    if any(values) and sum(values) + blanks == len(pairs):
        return "samples" if len(pairs) >= sum(valued) else "stray"
    # Dashes alone are a row of units, or a rule under the names.
    if all(classify(cell) == "empty" and not re.fullmatch("[-–—*?]+", cell) for cell in cells):
        return "gap"
    if len(cells) != len(spellings) or (_SETTING.search(cells[0]) and not values[0]):
        return "heading"
    decimals = any(_LOOSE_DECIMAL.search(cell) for cell, _ in pairs)
    one_word = sum(values) == len(pairs) - 1
    damaged = values[0] or (one_word and decimals and (headings_above <= 1 or len(pairs) > 2))
    damaged |= one_word and headings_above == 1 and len(pairs) > 2
    return "samples" if damaged else "heading"


def _is_value(cell: str, spelling: Spelling) -> bool:
    """Say whether a cell fits its column; `fs=500` or `0.002 sec` above bare numbers does not."""
    if spelling.kind == "stamp":
        return classify(cell) == "stamp"
    bare = cell.removeprefix(spelling.prefix).removesuffix(spelling.suffix)
    return parse_number(bare, ".") is not None or parse_number(bare, ",") is not None
