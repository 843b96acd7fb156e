"""Headerless binary, against Python's own packing of integers."""

import numpy as np
import pytest

from dehum.errors import FormatError, OptionError
from support.tables import columns, read, shifted, written


@pytest.mark.parametrize("order", ["little", "big"])
@pytest.mark.parametrize("kind", ["int", "uint"])
@pytest.mark.parametrize("bits", [8, 16, 24, 32])
def test_integers_read_and_go_back_without_wrapping(order, kind, bits, workspace):
    low = -(1 << bits - 1) if kind == "int" else 0
    high = low + (1 << bits) - 1
    table = np.random.default_rng(bits).integers(low, high, (50, 3), endpoint=True)
    table[-1] = low, high, 1

    def packed(values):
        return b"".join(
            v.to_bytes(bits // 8, order, signed=low < 0) for v in values.ravel().tolist()
        )

    options = {"sample_type": f"{kind}{bits}", "byte_order": order, "channel_count": 3, "fs": 2000}
    recording = read(packed(table), workspace, **options)
    np.testing.assert_array_equal(np.column_stack(columns(recording)), table)
    assert written(shifted(recording, 2), workspace) == packed(np.minimum(table + 2, high))


def test_floats_keep_their_gaps(workspace):
    values = np.array([1.5, np.nan, -2], ">f4")
    options = {"sample_type": "float32", "byte_order": "big", "channel_count": 1, "fs": 500}
    result = written(shifted(read(values.tobytes(), workspace, **options), 1), workspace)
    np.testing.assert_array_equal(np.frombuffer(result, ">f4"), values + 1)


@pytest.mark.parametrize("missing", ["sample_type", "byte_order", "channel_count", "fs"])
def test_nothing_is_guessed(missing, workspace):
    options = {"sample_type": "int16", "byte_order": "big", "channel_count": 2, "fs": 500}
    with pytest.raises(OptionError) as refusal:
        read(bytes(8), workspace, **{**options, missing: None})
    assert refusal.value.option == missing


def test_a_part_of_a_frame_is_refused(workspace):
    with pytest.raises(FormatError, match="1 are left over"):
        read(bytes(10), workspace, sample_type="int24", byte_order="big", channel_count=3, fs=2000)
