"""WAV, against libsndfile and scipy."""

import io

import numpy as np
import pytest
import scipy.io.wavfile
import soundfile

from dehum.errors import FormatError, OptionError
from support.binary import FILTERING, assert_close, beat, changed, made, read, write
from support.tables import columns

FULL_SCALE = {
    "PCM_U8": 2**7,
    "PCM_16": 2**15,
    "PCM_24": 2**23,
    "PCM_32": 2**31,
    "FLOAT": 1,
    "DOUBLE": 1,
}


def source(subtype="PCM_16", format="WAV", endian="FILE"):
    file = io.BytesIO()
    samples = np.column_stack([beat(501, seed) for seed in range(3)])
    soundfile.write(file, samples, 1000, subtype, endian, format)
    return file.getvalue()


def opened(data, subtype):
    return soundfile.read(io.BytesIO(data))[0].T * FULL_SCALE[subtype]


@pytest.mark.parametrize("subtype", FULL_SCALE)
@pytest.mark.parametrize(
    "kind", [("WAV", "FILE"), ("WAV", "BIG"), ("WAVEX", "FILE"), ("RF64", "FILE")]
)
def test_every_linear_form_reads_and_is_given_back(subtype, kind, workspace):
    data = source(subtype, *kind)
    recording, before = read(data, workspace), opened(data, subtype)
    assert_close(columns(recording), before, 0)
    assert write(recording, workspace) == (data, "")
    result, warnings = write(changed(recording, {1: before[1] / 3}), workspace)
    after = opened(result, subtype)
    assert_close(after[::2], before[::2], 0)
    assert_close(after[1:2], before[1:2] / 3, 1 if "PCM" in subtype else 1e-7)
    assert warnings == ""
    if kind[0] != "RF64":
        assert soundfile.SoundFile(io.BytesIO(result)).comment == FILTERING


def test_samples_beyond_the_type_are_clipped_with_a_warning_and_never_wrapped(workspace):
    result, warnings = write(changed(read(source(), workspace), {0: np.full(501, 4e4)}), workspace)
    assert set(opened(result, "PCM_16")[0]) == {32767}
    assert "clipped" in warnings


def test_a_streamed_file_reads_but_a_short_or_compressed_one_does_not(workspace):
    data = source()
    assert read(data[:40] + b"\xff" * 4 + data[44:], workspace).channels[0].length == 501
    with pytest.raises(FormatError, match="cut short"):
        read(data[:-10], workspace)
    with pytest.raises(FormatError, match="compressed"):
        read(source("ULAW"), workspace)


@pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")
def test_conversion_keeps_the_values_and_the_true_rate(workspace):
    signals = [beat(100, scale=2000), np.full(100, np.nan)]
    data, warnings = write(made(*signals, fs=511.68), workspace, "wav")
    fs, samples = scipy.io.wavfile.read(io.BytesIO(data))
    assert_close(samples.T, signals, 1e-3)
    assert (fs, read(data, workspace).channels[0].fs) == (512, 511.68)
    assert "511.68 Hz" in warnings


@pytest.mark.parametrize("format", ["wav", "npy"])
def test_several_rates_are_never_resampled(format, workspace):
    recording = made(beat(100), beat(25), fs=[500, 125], names=["II", "Resp"])
    with pytest.raises(OptionError) as refusal:
        write(recording, workspace, format)
    assert (refusal.value.option, refusal.value.choices) == ("channels", ("II", "Resp"))
    report = {"channels": [{"status": "cleaned"}, {"status": "not_selected"}]}
    data, warnings = write(recording, workspace, format, report)
    assert_close(columns(read(data, workspace, fs=500)), [beat(100)], 1e-6)
    assert "left out: Resp" in warnings


def test_the_64_bit_integers_that_scipy_writes_by_default(workspace):
    counts = np.rint(beat(300, scale=900)).astype(np.int64)
    scipy.io.wavfile.write(file := io.BytesIO(), 500, counts)
    data, _ = write(changed(read(file.getvalue(), workspace), {0: counts + 2.0}), workspace)
    np.testing.assert_array_equal(scipy.io.wavfile.read(io.BytesIO(data))[1], counts + 2)
