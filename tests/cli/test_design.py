"""`dehum design`."""

import json

import numpy as np
import pytest
from scipy import signal

from dehum.cli import main

NOTCH = ["--method", "biquad", "--fs", "500", "--mains", "60", "--harmonics", "1", "--q", "30"]
ROW = np.concatenate(signal.iirnotch(60, 30, fs=500))


@pytest.fixture
def dehum(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as ended:
            main(arguments)
        printed = capsys.readouterr()
        assert ended.value.code == status, printed.err
        return printed

    return run


def test_a_pipe_gets_the_saved_design_and_the_figures_go_beside_it(dehum):
    printed = dehum("design", *NOTCH)
    np.testing.assert_allclose(json.loads(printed.out)["sos"], [ROW])
    assert "59.007 to 61.007" in printed.err


def test_a_saved_design_cleans_and_is_exported_again(dehum, tmp_path):
    samples = np.random.default_rng(0).normal(size=500)
    np.save("in.npy", samples)
    dehum("design", *NOTCH, "-o", "saved.json")
    from_rest = ["--phase", "causal", "--start", "rest"]
    dehum("clean", "in.npy", "--fs", "500", "--design", "saved.json", *from_rest, "-o", "out.npy")
    np.testing.assert_allclose(np.load("out.npy").ravel(), signal.sosfilt(ROW, samples), atol=1e-9)

    dehum("design", "--design", "saved.json", "--format", "c", "-o", ".")
    assert "method=biquad" in (tmp_path / "notch.h").read_text()


@pytest.mark.parametrize(
    ("file_name", "words"),
    [
        ("lead2.h", "lead2_step("),
        ("lead2_q15.h", "int16_t lead2_q15_coefficients"),
        ("my notch.h", "notch_step("),
        ("hum_filter.m", "function y = hum_filter("),
        ("hum.py", "def causal("),
        ("hum.CSV", "b0,b1,b2,a0,a1,a2"),
    ],
)
def test_the_files_name_sets_the_format_and_the_names_in_it(dehum, tmp_path, file_name, words):
    assert dehum("design", *NOTCH, "-q", "-o", file_name).err == ""
    assert words in (tmp_path / file_name).read_text()


def test_the_whole_analysis_can_be_had(dehum):
    analysis = json.loads(dehum("design", *NOTCH, "--format", "analysis").out)
    assert analysis["notches"][0]["bandwidth_hz"] == pytest.approx(2)


def test_the_harm_of_rounding_is_told(dehum):
    asked = ["--fs", "8000", "--mains", "60", "--harmonics", "1", "--format", "cmsis_q15"]
    assert "After rounding" in dehum("design", *asked).err


@pytest.mark.parametrize(
    ("arguments", "flag"),
    [
        (["--fs", "500"], "--mains"),
        ([*NOTCH, "-o", "a.doc"], "--format"),
        ([*NOTCH, "--beta", "1"], "--beta"),
    ],
)
def test_a_refusal_names_its_flag_and_writes_nothing(dehum, tmp_path, arguments, flag):
    assert f"({flag})" in dehum("design", *arguments, status=2).err
    assert not list(tmp_path.iterdir())
