"""Where a table's samples begin and how they are laid out, from the top of the file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from dehum.errors import FormatError, UnknownFormatError
from dehum.formats.base import ReadOptions
from dehum.formats.checks import check_channel_count
from dehum.formats.table import names
from dehum.formats.text import dialect
from dehum.formats.text.dialect import COMMENT, Spelling, classify, split
from dehum.formats.text.grid import cut, parse_number
from dehum.formats.text.preamble import Preamble, heading_cells, read_preamble
from dehum.formats.text.source import Source
from dehum.limits import Limits

_SAMPLE_BYTES = (1 << 15, 1 << 20)
"""The first is enough for nearly every file; wide tables and long headers take the second."""

_ENOUGH_LINES = 100
_LONGEST_LINE_BYTES = 1 << 16
"""A longer line is a whole channel; only its beginning is looked at here."""

_MOST_HEADER_LINES = 2000
_FEWEST_SIDEWAYS_CELLS = 33
"""Lines with this many cells, and far more cells than there are lines, are each a channel."""


@dataclass(frozen=True)
class Layout:
    """A table's form. Its samples begin at byte `start`; `sideways`, each line is a channel.

    `header` holds the lines above them, each with its own offset.
    """

    separator: bytes
    spellings: Sequence[Spelling]
    start: int
    header: Sequence[tuple[int, bytes]]
    preamble: Preamble
    grouped: bool = False
    sideways: bool = False

    @property
    def marks(self) -> bytes:
        return "".join(spelling.mark for spelling in self.spellings).encode()

    @cached_property
    def lenient(self) -> list[bool]:
        """For each column, whether it may hold words or be left off the end of a line."""
        labels = zip(self.spellings, self.preamble.names, self.preamble.units, strict=True)
        return [
            spelling.kind == "text"
            or (spelling.kind == "empty" and not names.names_heart(name, unit))
            or (names.names_auxiliary(name, unit) and not names.names_time(name, unit))
            for spelling, name, unit in labels
        ]

    @cached_property
    def timed(self) -> bool:
        headings = map(names.names_time, self.preamble.names, self.preamble.units)
        return any(headings) or any(spelling.kind == "stamp" for spelling in self.spellings)

    @cached_property
    def header_lines(self) -> frozenset[bytes]:
        return frozenset(line.strip() for _, line in self.header)


def find_layout(source: Source, options: ReadOptions, limits: Limits) -> Layout:
    for size in _SAMPLE_BYTES:
        sample = source.read(source.start, size)
        whole, lines = len(sample) < size, sample.splitlines()
        if not whole and len(lines[-1]) < _LONGEST_LINE_BYTES and len(lines) > 1:
            sample = sample[: max(sample.rfind(b"\n"), sample.rfind(b"\r"))]
            lines.pop()
        _, body = dialect.body_lines([_shortened(line) for line in lines])
        if whole or len(body) >= _ENOUGH_LINES:
            break
    if not body:
        raise _no_samples(len(lines), whole)
    separator = dialect.find_separator(lines, body, source.decode, options)
    rows = [split(line, separator, source.decode) for line in dialect.spread(body)]
    long_lines = max(map(len, lines)) > _LONGEST_LINE_BYTES
    spellings = dialect.find_spellings(rows, options)
    if all(spelling.kind in ("text", "stamp") for spelling in spellings):
        raise _no_samples(len(lines), whole)
    header, start = _find_start(sample, separator, spellings, source)
    header = [(source.start + offset, line) for offset, line in header]
    above = [line for _, line in header]
    grouped = options.decimal_mark is not None
    preamble = read_preamble(above, separator, len(spellings), source.decode)
    layout = Layout(separator, spellings, source.start + start, header, preamble, grouped)
    count = sum(len(line) > len(body[-1]) // 8 for line in body) if whole or long_lines else None
    if _lies_sideways(layout, count, long_lines, options):
        mark = "," if any(spelling.mark == "," for spelling in spellings) else "."
        preamble = replace(preamble, names=[""], units=[""], auxiliary=set(), names_line=None)
        one = [Spelling("number", mark)]
        return replace(layout, spellings=one, preamble=preamble, sideways=True)
    check_channel_count(
        sum(spelling.kind == "number" for spelling in spellings) or 1, "text", limits
    )
    _check_one_row_a_sample(layout, body, source)
    return _fit_to_header(layout, source)


def _shortened(line: bytes) -> bytes:
    if len(line) <= _LONGEST_LINE_BYTES:
        return line
    return b"".join(re.findall(rb"[^;\t |]*[;\t |]", line[:2048])[:64] or _cells_of(line))


def _cells_of(line: bytes) -> list[bytes]:
    return [b",".join(line[:2048].split(b",")[:-1][:64]) or line[:2048]]


def _no_samples(lines: int, whole: bool) -> FormatError:
    place = "it" if whole else f"its first {lines} lines"
    return UnknownFormatError(
        f"The file is text, but there are no rows of numbers in {place}. Send a table with one "
        "sample to a line; if it is one, say what parts its cells with `separator`."
    )


def _find_start(
    sample: bytes, separator: bytes, spellings: Sequence[Spelling], source: Source
) -> tuple[list[tuple[int, bytes]], int]:
    """Return the lines above the samples, and the offset of the first line of samples.

    A damaged line of samples counts as one, so that it is refused and never passed over.
    """
    grid = cut(sample, separator, b".")
    header: list[tuple[int, bytes]] = []
    first_stray: int | None = None
    named = False
    for row in range(min(len(grid.lines), _MOST_HEADER_LINES)):
        line, offset = grid.line(row), int(grid.lines[row, 0])
        if line.strip(b" \t,;|\0") and not COMMENT.match(line):
            cells = split(_shortened(line), separator, source.decode)
            numbering = not named and _numbers_columns(
                cells, grid.line(min(row + 1, len(grid.lines) - 1))
            )
            verdict = "heading" if numbering else _judge(cells, spellings, named)
            if verdict == "samples" or line.strip() == b"!":
                kept = header[:first_stray]
                return kept, header[len(kept)][0] if len(kept) < len(header) else offset
            if verdict == "stray":
                first_stray = len(header) if first_stray is None else first_stray
            elif len(cells) >= len(spellings) > 1:
                named, first_stray = len(cells) == len(spellings), None
        header.append((offset, line))
    raise _no_samples(len(header), len(header) < _MOST_HEADER_LINES)


def _numbers_columns(cells: Sequence[str], next_line: bytes) -> bool:
    """Say whether a line is the 0,1,2 that a data frame without names is headed with."""
    numbers = cells[1:] if cells[:1] == [""] else cells
    in_order = list(numbers) == [str(index) for index in range(len(numbers))]
    indexed = len(numbers) < len(cells) and re.match(rb"0[,;\t]", next_line) is not None
    return in_order and (indexed or (len(numbers) > 1 and next_line.count(b".") >= len(numbers)))


def _judge(cells: Sequence[str], spellings: Sequence[Spelling], named: bool) -> str:
    """Call a line `samples`, a `heading`, or `stray`: numbers that do not fit the table."""
    pairs = [
        (classify(cell), spelling, cell)
        for cell, spelling in zip(cells, spellings, strict=False)
        if spelling.kind in ("number", "stamp")
    ] or [(classify(cell), Spelling("number"), cell) for cell in cells]
    values = [
        (kind == "stamp" and spelling.kind == "stamp")
        or (kind == "number" and cell.startswith(spelling.prefix) and not _labelled(cell, spelling))
        for kind, spelling, cell in pairs
    ]
    blanks = [kind == "empty" for kind, _, _ in pairs]
    if not any(values):
        spelled = any(re.fullmatch(r"(?i)nan?|null|", cell) for _, _, cell in pairs)
        only_gaps = all(blanks) and spelled and all(classify(cell) == "empty" for cell in cells)
        return "samples" if only_gaps else "heading"
    if sum(values) + sum(blanks) == len(pairs):
        fits = len(pairs) >= sum(s.kind in ("number", "stamp") for s in spellings)
        return "samples" if fits else "stray"
    if values[0] and len(cells) == len(spellings):
        return "samples"
    return "samples" if named and len(pairs) > 2 and sum(values) == len(pairs) - 1 else "heading"


def _labelled(cell: str, spelling: Spelling) -> bool:
    """Tell `fs=500` or `0.002 sec` above a column of bare numbers from one of them."""
    bare = parse_number(cell, ".") is not None or parse_number(cell, ",") is not None
    return not bare and not spelling.prefix and not spelling.suffix


def _lies_sideways(
    layout: Layout, line_count: int | None, long_lines: bool, options: ReadOptions
) -> bool:
    width = len(layout.spellings)
    if options.channel_axis:
        return options.channel_axis == "rows"
    if long_lines or line_count is None or sum(map(bool, layout.preamble.names)) > 1:
        return long_lines
    return width > 1 if line_count == 1 else width >= max(_FEWEST_SIDEWAYS_CELLS, 4 * line_count)


def _check_one_row_a_sample(layout: Layout, body: Sequence[bytes], source: Source) -> None:
    """Refuse a table whose leads take turns in one column: it would read as one wild signal."""
    for index, name in enumerate(layout.preamble.names):
        if re.fullmatch(r"(lead|channel|signal|variable)([ _]?(name|id))?", names.fold(name)):
            rows = [split(line, layout.separator, source.decode) for line in body[-32:]]
            leads = [row[index] for row in rows if len(row) > index]
            if layout.spellings[index].kind == "text" and 1 < len(set(leads)) <= len(leads) / 2:
                raise FormatError(
                    f"Column {name!r} shows that several signals take turns in one column. "
                    "Give each its own column, with one line for each instant."
                )


def _fit_to_header(layout: Layout, source: Source) -> Layout:
    """Name columns by their cells' labels, and square the table with a header of another width."""
    preamble, width = layout.preamble, len(layout.spellings)
    for index, spelling in enumerate(layout.spellings):
        preamble.names[index] = preamble.names[index] or spelling.prefix.strip(">:= ")
        preamble.units[index] = preamble.units[index] or names.known_unit(spelling.suffix) or ""
    filled = [line for _, line in layout.header if line.strip() and not COMMENT.match(line)]
    if any(preamble.names) or not filled or layout.separator == b" ":
        return layout
    cells = heading_cells(filled[-1], layout.separator, 0, source.decode)
    is_header = len(filled) == 1 or names.names_time(
        *names.split_heading(cells[0] if cells else "")
    )
    if len(cells) < 2 or not is_header or not all(classify(cell) == "text" for cell in cells):
        return layout
    if any(cell[:1].isdigit() for cell in cells):
        return layout
    spellings = list(layout.spellings)
    if filled[-1].startswith(b'"') and len(cells) == width - 1:
        cells = ["index", *cells]  # R leaves its column of row names unheaded
    elif all(spelling.kind == "empty" for spelling in spellings[len(cells) :]) and (
        all(names.names_auxiliary(cell, "") for cell in cells[width:])
    ):
        spellings = (spellings + [Spelling("empty")] * len(cells))[: len(cells)]
    else:
        number = source.line_number(layout.start)
        raise FormatError(
            f"The header names {len(cells)} columns, but the lines from line {number} on have "
            f"{width}. Give each line a cell for every column; numbers with decimal commas need "
            "quotes or another separator."
        )
    headings = [names.split_heading(cell) for cell in cells]
    preamble.names, preamble.units = [name for name, _ in headings], [unit for _, unit in headings]
    return replace(layout, spellings=spellings)
