"""The Huffman coding of SCP-ECG: the default table, or a file's own tables with switching."""

import struct
from dataclasses import dataclass

_DEFAULT_TABLE_MARK = 19999
_LONGEST_PREFIX = 32


@dataclass(frozen=True)
class Code:
    """What a prefix stands for: `value`, or the `literal_bits` that follow, or another table."""

    value: int
    literal_bits: int = 0
    switches: bool = False


Table = dict[str, Code]
"""Codes by their prefix, written in ones and zeros."""


def _default_table() -> Table:
    table = {"0": Code(0), "1111111110": Code(0, 8), "1111111111": Code(0, 16)}
    for size in range(1, 9):
        table["1" * size + "00"], table["1" * size + "01"] = Code(size), Code(-size)
    return table


def read_tables(section: bytes) -> list[Table]:
    (count,) = struct.unpack_from("<H", section)
    if count == _DEFAULT_TABLE_MARK:
        return [_default_table()]
    tables, position = [], 2
    for _ in range(count):
        (size,) = struct.unpack_from("<H", section, position)
        table = {}
        for entry in range(size):
            fields = struct.unpack_from("<BBBhI", section, position + 2 + 9 * entry)
            prefix_bits, all_bits = sorted(fields[:2])
            if not 1 <= prefix_bits <= _LONGEST_PREFIX or all_bits - prefix_bits > _LONGEST_PREFIX:
                raise ValueError(f"a Huffman code of {all_bits} bits")
            prefix = f"{fields[4]:032b}"[::-1][:prefix_bits]  # stored with its first bit lowest
            table[prefix] = Code(fields[3], all_bits - prefix_bits, switches=fields[2] == 0)
        tables.append(table)
        position += 2 + 9 * size
    return tables


def decode(data: bytes, count: int, tables: list[Table]) -> list[int]:
    """Return the first `count` values."""
    bits = f"{int.from_bytes(data, 'big'):0{8 * len(data)}b}"
    table, position = tables[0], 0
    values: list[int] = []
    while len(values) < count:
        end = position + 1
        while (code := table.get(bits[position:end])) is None and end - position < _LONGEST_PREFIX:
            end += 1
        if code is None or end + code.literal_bits > 8 * len(data):
            raise ValueError(f"its Huffman codes give out after {len(values)} of {count} samples")
        position = end + code.literal_bits
        if code.switches:
            table = tables[code.value - 1]
        elif code.literal_bits:
            values.append(int(bits[end:position], 2) - (int(bits[end]) << code.literal_bits))
        else:
            values.append(code.value)
    return values
