"""Exported code is compiled or run, and must give what the service gives."""

import io
import json
import re
import runpy
import shutil
import subprocess

import numpy as np
import pytest
from scipy import signal

from dehum.designs import EXPORT_FORMATS, describe, export
from dehum.errors import OptionError
from support.designs import build, scipy_filter

CASCADE = {"method": "allpass", "fs": 500, "mains": 60, "bandwidth_hz": 3}
FIR = {"method": "fir_kaiser", "fs": 500, "mains": 60, "order": 200}
COMB = {"method": "zeros", "fs": 500, "mains": 60, "harmonics": "1"}
KINDS = pytest.mark.parametrize("asked", [CASCADE, FIR, COMB], ids=["cascade", "fir", "comb"])
SAMPLES = np.random.default_rng(1).normal(size=3000) + np.sin(0.24 * np.pi * np.arange(3000))
STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]

C_DRIVER = """
#include <stdio.h>
#include "mine.h"
int main(void) {
    static mine_state state;
    double x;
    mine_init(&state, LEVEL);
    while (fread(&x, sizeof x, 1, stdin)) {
        MINE_REAL sample = (MINE_REAL)x;
        mine_process(&state, &sample, &sample, 1);
        x = sample;
        fwrite(&x, sizeof x, 1, stdout);
    }
    return 0;
}
"""

CMSIS_DRIVER = """
#include <stdio.h>
#include "notch_%(p)s.h"
int main(void) {
    size_t count = sizeof notch_%(p)s_coefficients / sizeof *notch_%(p)s_coefficients;
    for (size_t k = 0; k < count; k++) {
        double value = notch_%(p)s_coefficients[k];
        fwrite(&value, sizeof value, 1, stdout);
    }
    return !NOTCH_%(P)s_STABLE;
}
"""


@pytest.fixture
def run_c(tmp_path):
    if shutil.which("gcc") is None:
        pytest.skip("gcc is not installed")

    def run(header, driver, *flags, samples=SAMPLES):
        (tmp_path / header.file_name).write_text(header.text)
        (tmp_path / "main.c").write_text(driver)
        gcc = ["gcc", *STRICT, *flags, "main.c", "-o", "main"]
        subprocess.run(gcc, cwd=tmp_path, check=True, capture_output=True)
        done = subprocess.run(
            [tmp_path / "main"], input=samples.tobytes(), capture_output=True, check=True
        )
        return np.frombuffer(done.stdout)

    return run


def served(server, asked, **options):
    upload = io.BytesIO()
    np.save(upload, SAMPLES)
    answer = server.client.post("/v1/clean", params=asked | options, content=upload.getvalue())
    assert answer.status_code == 200, answer.text
    return np.load(io.BytesIO(answer.content)).ravel()


def python_module(file, folder):
    (folder / file.file_name).write_text(file.text)
    return runpy.run_path(str(folder / file.file_name))


@KINDS
def test_the_c_header_gives_the_services_output(server, run_c, asked):
    output = run_c(export(asked, "c", name="mine"), C_DRIVER, "-DLEVEL=0")
    expected = served(server, asked, phase="causal", start="rest")
    np.testing.assert_allclose(output, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("asked", [CASCADE, FIR], ids=["cascade", "fir"])
def test_the_c_header_starts_on_an_offset_with_no_transient_in_single_precision(run_c, asked):
    flags = ["-DLEVEL=300", "-DMINE_REAL=float"]
    output = run_c(export(asked, "c", name="mine"), C_DRIVER, *flags, samples=SAMPLES + 300)
    np.testing.assert_allclose(output, scipy_filter(build(**asked), SAMPLES) + 300, atol=0.01)


@KINDS
def test_the_python_export_gives_the_services_output(server, tmp_path, asked):
    module = python_module(export(asked, "python"), tmp_path)
    expected = served(server, asked, phase="causal", start="rest")
    np.testing.assert_allclose(module["causal"](SAMPLES), expected, rtol=0, atol=1e-9)
    output = module["zero_phase"](np.column_stack([SAMPLES, -SAMPLES]))
    np.testing.assert_allclose(output[1000:-1000, 0], served(server, asked)[1000:-1000], atol=1e-6)


@KINDS
def test_the_matlab_export_holds_every_digit(asked):
    file, design = export(asked, "matlab", name="end"), build(**asked)
    assert file.text.startswith(f"function y = {file.file_name.removesuffix('.m')}(x, phase)")
    table = re.search(r"^(?:sos|taps) = \[(.*?)\];", file.text, re.S | re.M)[1]
    numbers = [float(word) for word in re.split(r"[\s,]+", table.replace("...", "").strip())]
    assert numbers == (design.sos if design.taps is None else design.taps).ravel().tolist()


@KINDS
@pytest.mark.parametrize(("precision", "bits"), [("f32", 0), ("q31", 31), ("q15", 15)])
def test_cmsis_tables_in_the_librarys_layout_have_the_reported_response(
    run_c, asked, precision, bits
):
    header, described = export(asked, f"cmsis_{precision}"), describe(asked)
    quantized, hz = described.quantized[precision], described.response.frequency_hz
    stored = run_c(header, CMSIS_DRIVER % {"p": precision, "P": precision.upper()})
    values = stored * 2.0 ** (quantized.shift - bits)
    if described.taps is None:
        rows = values.reshape(len(described.sos), -1)
        if precision == "q15":
            assert not rows[:, 1].any()
            rows = np.delete(rows, 1, axis=1)
        sos = np.column_stack([rows[:, :3], np.ones(len(rows)), -rows[:, 3:]])
        np.testing.assert_allclose(sos, described.sos, atol=2.0**-15)
        gain = signal.freqz_sos(sos, hz, fs=500)[1]
    else:
        assert len(values) % 4 == 0
        np.testing.assert_allclose(values[::-1][: len(described.taps)], described.taps, atol=1e-4)
        gain = signal.freqz(values[::-1], worN=hz, fs=500)[1]
    np.testing.assert_allclose(10 ** (np.array(quantized.magnitude_db) / 20), abs(gain), 1e-5, 1e-9)
    assert f"{-quantized.depth_db[0]:.2f} dB at 60 Hz" in header.text
    assert not bits or f"_POST_SHIFT {quantized.shift}\n" in header.text


def test_rounding_that_moves_the_notch_is_warned_of():
    asked = {**CASCADE, "fs": 8000, "harmonics": [1], "bandwidth_hz": 1}
    quantized = describe(asked).quantized
    assert quantized["q31"].warnings == []
    assert "the notch has moved" in quantized["q15"].warnings[0]
    assert "Warning, after rounding" in export(asked, "cmsis_q15").text


def test_a_table_that_rounding_made_unstable_does_not_compile(run_c):
    asked = {**CASCADE, "harmonics": [1], "bandwidth_hz": 0.002}
    assert describe(asked).quantized["q15"].stable is False
    with pytest.raises(subprocess.CalledProcessError) as failure:
        run_c(export(asked, "cmsis_q15"), CMSIS_DRIVER % {"p": "q15", "P": "Q15"})
    assert b"this filter is unstable" in failure.value.stderr


@pytest.mark.parametrize("name", [name for name, kind in EXPORT_FORMATS.items() if kind.is_code])
def test_an_unstable_design_is_never_exported_as_code(name):
    with pytest.raises(OptionError, match="unstable"):
        export({**CASCADE, "method": "analog", "discretization": "forward_euler"}, name)


def test_words_in_a_saved_design_stay_text(run_c, tmp_path):
    words = '*/ oops """ \\N \n oops( ??/ %{ µ'
    saved = json.loads(export(CASCADE, "json").text)
    saved |= {"method": words, "parameters": {words: words}}
    assert len(run_c(export(saved, "c", name="mine"), C_DRIVER, "-DLEVEL=0")) == len(SAMPLES)
    assert "oops" in python_module(export(saved, "python"), tmp_path)["__doc__"]
    lines = export(saved, "matlab").text.splitlines()
    assert {line[0] for line in lines if "oops" in line} == {"%"}


@pytest.mark.parametrize(
    ("options", "option"),
    [
        ({"format": "fortran"}, "format"),
        *(({"format": "c", "name": name}, "name") for name in ("", "1st", "a b", "a\n", "../a")),
    ],
)
def test_a_bad_format_or_name_is_refused(options, option):
    with pytest.raises(OptionError) as refusal:
        export(CASCADE, **options)
    assert refusal.value.option == option
