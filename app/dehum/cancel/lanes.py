"""The compiled heart of the cascade: biquads run on sixteen series at once."""

from collections.abc import Callable
from functools import cache
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from dehum.jit import kernel
from dehum.recording import Block, Floats

LANES = 16
"""A biquad waits eight cycles for its own last output; sixteen series keep the multipliers busy."""

_TILE_ROWS = 64
"""A tile of 8 kB stays in the first-level cache while every section passes over it."""

_NEGLIGIBLE = 1e-150
"""A state below this becomes zero, long before it is a denormal, which many processors are slow on.

Unlike the processor's flush-to-zero flag, this is portable and leaks into no other code.
"""


def _emit_section(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Write one transposed direct-form-II section as vector code.

    Left to itself, the compiler keeps the state in memory and is no faster than scipy. LLVM splits
    these vectors into whatever registers the processor has.
    """
    vector, index = ir.VectorType(ir.DoubleType(), LANES), arguments[3].type
    coefficients, state, tile = (
        context.make_array(kind)(context, builder, value).data
        for kind, value in zip(signature.args[:3], arguments[:3], strict=True)
    )
    state, tile = (builder.bitcast(data, vector.as_pointer()) for data in (state, tile))

    def spread(column: int) -> Any:
        value = builder.load(builder.gep(coefficients, [index(column)]))
        first = builder.insert_element(vector(ir.Undefined), value, index(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    def times(left: Any, right: Any) -> Any:
        return builder.fmul(left, right, flags=["contract"])

    def plus(left: Any, right: Any) -> Any:
        return builder.fadd(left, right, flags=["contract"])

    b0, b1, b2 = spread(0), spread(1), spread(2)
    minus_a1, minus_a2 = builder.fneg(spread(4)), builder.fneg(spread(5))
    homes = [builder.gep(state, [index(row)]) for row in range(2)]
    z0, z1 = (cgutils.alloca_once_value(builder, builder.load(home, align=8)) for home in homes)
    with cgutils.for_range(builder, arguments[3]) as loop:
        row = builder.gep(tile, [loop.index])
        x = builder.load(row, align=8)
        y = plus(times(b0, x), builder.load(z0))
        builder.store(plus(times(minus_a1, y), plus(times(b1, x), builder.load(z1))), z0)
        builder.store(plus(times(minus_a2, y), times(b2, x)), z1)
        builder.store(y, row, align=8)
    for home, held in zip(homes, (z0, z1), strict=True):
        builder.store(builder.load(held), home, align=8)
    return context.get_dummy_value()


def _type_section(_: Any, coefficients: Any, state: Any, tile: Any, rows: Any) -> Any:
    return types.void(coefficients, state, tile, types.intp), _emit_section


_run_section = intrinsic(_type_section)


@kernel
def _run_lanes(
    sos: Floats,
    source: Block,
    target: Block,
    state: Floats,
    places: NDArray[np.uintp],
    length: int,
    scratch: Floats,
) -> None:
    # Unsigned indices spare numba its test for negative ones.
    held, tile = scratch[: len(state)], scratch[len(state) :]
    for group in range(0, len(places), LANES):
        count = min(LANES, len(places) - group)
        for row in range(len(scratch)):
            for lane in range(LANES):
                known = row < len(state) and lane < count
                scratch[row, lane] = state[row, group + lane] if known else 0.0
        for start in range(0, length, _TILE_ROWS):
            rows = min(_TILE_ROWS, length - start)
            for lane in range(count):
                first, column = places[group + lane, 0] + np.uintp(start), places[group + lane, 1]
                for row in range(rows):
                    tile[row, lane] = source[first + np.uintp(row), column]
            for section in range(len(sos)):
                _run_section(sos[section], held[2 * section :], tile, rows)
            for lane in range(count if len(target) else 0):
                first, column = places[group + lane, 0] + np.uintp(start), places[group + lane, 1]
                for row in range(rows):
                    target[first + np.uintp(row), column] = tile[row, lane]
            for row in range(len(state)):
                for lane in range(LANES):
                    held[row, lane] = 0.0 if abs(held[row, lane]) < _NEGLIGIBLE else held[row, lane]
        for row in range(len(state)):
            for lane in range(count):
                state[row, group + lane] = held[row, lane]


@cache
def _compiled() -> Callable[..., None]:
    """Compile one form that takes any strides, so that no view is copied or compiled afresh."""
    dense, strided = types.float64[:, ::1], types.float64[:, :]
    signature = (
        dense, strided.copy(readonly=True), strided, strided, types.uintp[:, ::1], types.intp, dense
    )  # fmt: skip
    return cast(Callable[..., None], cast(Any, _run_lanes).compile(signature))


def run_lanes(
    sos: Floats, source: Block, target: Block | None, state: Floats, firsts: range, length: int
) -> None:
    """Filter `length` rows of every channel from each row in `firsts`, as independent series.

    `state` has two rows for each section and one column for each series (the channels of the
    first piece, then of the next), and is updated. `target` may be `source`, or None to keep only
    the state.
    """
    width = source.shape[1]
    # The kernel checks neither types nor bounds, so they are checked here.
    fits = state.shape == (2 * len(sos), len(firsts) * width) and firsts[-1] + length <= len(source)
    target = np.empty((0, width)) if target is None else target
    typed = source.dtype == target.dtype == state.dtype == np.float64
    if not (fits and typed and target.shape in {source.shape, (0, width)}):
        raise ValueError("the samples, the state and the sections do not fit together")
    places = np.empty((len(firsts), width, 2), np.uintp)
    places[..., 0], places[..., 1] = np.array(firsts)[:, None], np.arange(width)
    sections = np.ascontiguousarray(sos, np.float64)
    scratch = _aligned(len(state) + _TILE_ROWS)
    _compiled()(sections, source, target, state, places.reshape(-1, 2), length, scratch)


def _aligned(rows: int) -> Floats:
    """Return rows of lanes that begin on a cache line, since a vector across two costs double."""
    spare = np.empty(rows * LANES + 8)
    skip = -spare.ctypes.data % 64 // 8
    return spare[skip : skip + rows * LANES].reshape(rows, LANES)
