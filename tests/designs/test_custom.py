"""A caller's own coefficients, and saved designs."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from dehum.designs import SPECIFICATIONS, describe, export, implied_method
from dehum.errors import DesignError, OptionError
from support.designs import build, scipy_db

ROW = np.concatenate(signal.iirnotch(60, 30, fs=500))
ASKED = {"method": "allpass", "fs": 500, "mains": 60, "harmonics": [1, 3]}
VERSION_1 = Path(__file__).parent / "samples" / "design_v1.json"


@pytest.mark.parametrize(
    "sos",
    [
        np.array([ROW, ROW]),
        [ROW, ROW],
        [*ROW.tolist(), *ROW.tolist()],
        json.dumps([ROW.tolist()] * 2),
        "; ".join([" ".join(map(str, ROW))] * 2).join("[]"),
        ",".join(f"{value:.17e}".replace("+", " ") for value in [*ROW, *ROW]),
        [(3 * ROW).tolist(), (-ROW).tolist()],
        np.array2string(np.array([ROW, ROW]), precision=17, max_line_width=200),
        "B0;B1;B2;A0;A1;A2\r\n" + 2 * (";".join(map(str, ROW)).replace(".", ",") + "\r\n"),
    ],
    ids=[
        "array",
        "rows",
        "flat",
        "json",
        "matlab",
        "plus lost in a query",
        "a0 not 1",
        "numpy",
        "spreadsheet",
    ],
)
def test_sections_are_taken_in_any_usual_form(sos):
    design = build(None, 500, sos=sos)
    np.testing.assert_allclose(design.sos, [ROW, ROW], atol=1e-15)
    assert (design.method, design.mains_hz, design.notches_hz) == ("sos", 60, (60,))


@pytest.mark.parametrize("method", ["allpass", "fir_kaiser"])
def test_the_csv_export_can_be_handed_back(method):
    asked = {**ASKED, "method": method}
    key = "sos" if method == "allpass" else "taps"
    again = build(None, 500, **{key: export(asked, "csv").text})
    np.testing.assert_array_equal(getattr(again, key), getattr(build(**asked), key))


@pytest.mark.parametrize("method", ["allpass", "zeros", "fir_kaiser", "analog"])
def test_every_form_of_a_saved_design_gives_the_same_filter(method):
    asked = {**ASKED, "method": method}
    original, saved = describe(asked), export(asked, "json").text
    forms = [saved, "\ufeff" + saved, json.loads(saved), build(**asked)]
    for form in [*forms, original, original.model_dump_json()]:
        assert export({"design": form}, "json").text == saved
    assert describe(json.loads(saved)).notches == original.notches


def test_a_saved_design_survives_being_stored_with_a_stream():
    first = SPECIFICATIONS["sos"].parse({"design": describe(ASKED)})
    assert SPECIFICATIONS["sos"].parse(json.loads(first.model_dump_json())) == first


def test_a_version_1_design_still_opens():
    design = build(None, 500, design=VERSION_1.read_text())
    assert (design.method, design.orders) == ("allpass", (1, 3))
    assert scipy_db(design, [60, 180]).max() < -200


def test_a_saved_design_is_refused_at_another_rate_but_not_for_rounding():
    assert build(None, 500.01, design=VERSION_1.read_text()).fs == 500.01
    with pytest.raises(DesignError, match=r"for a rate of 500 Hz.*fs=512"):
        build(None, 512, design=VERSION_1.read_text())


@pytest.mark.parametrize("source", [{"sos": ROW}, {"design": VERSION_1.read_text()}])
def test_a_filter_that_misses_the_mains_is_warned_of(source):
    assert "does not notch 50 Hz" in build(None, 500, mains=50, **source).warnings[0]


@pytest.mark.parametrize("feedback", [(0, 1), (0, 1.01), (-2, 1), (-1, 0), (1.6, 0.5), (0, -1)])
def test_a_pole_on_or_outside_the_circle_is_unstable(feedback):
    design = build("sos", 500, sos=[ROW, [1, 0, 0, 1, *feedback]])
    assert not design.stable
    with pytest.raises(DesignError, match="unstable"):
        design.require_stable()


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({}, "given none"),
        ({"sos": ROW, "taps": [1]}, "sos and taps"),
        ({"sos": [[1, 2, 3]]}, "section 0 should be six numbers"),
        ({"sos": "1,2,3,4,5,6,7"}, "section 1 should be six numbers"),
        ({"sos": []}, "at least 1"),
        ({"sos": [[1, 0, 0, 0, 0, 0]]}, "a0"),
        ({"sos": "[[NaN, 0, 0, 1, 0, 0]]"}, "finite"),
        ({"sos": "b, a"}, "only numbers"),
        ({"taps": "[" * 100000}, "at least 1"),
        ({"taps": "0,25;0,5;0,25"}, "one row or one column"),
        ({"taps": "0,25 0,5 0,25"}, "decimal points"),
        ({"taps": "tap\n1\n\n1"}, "empty line"),
        ({"taps": "tap\n\n1\n1"}, "empty line"),
        ({"taps": "1,,1"}, "only numbers"),
        ({"sos": "0,9;-1,5;0,9;1,0;-1,5;0,8"}, "six numbers"),
        ({"design": '{"fs": 500, "taps": [1], "parameters": {"a": [[NaN]]}}'}, "`parameters`"),
        ({"taps": [0, 0]}, "all zero"),
        ({"taps": [1.0] * 70000}, "limit is 65536"),
        ({"design": "design.json"}, "JSON text"),
        ({"design": [1]}, "JSON object"),
        ({"design": {"fs": 500}}, "neither `sos` nor `taps`"),
        ({"design": {"taps": [1]}}, "`fs`: Field required"),
        ({"design": {"version": 2}}, "reads version 1"),
    ],
)
def test_bad_coefficients_are_refused(given, words):
    with pytest.raises(OptionError, match=words):
        build("sos", 500, **given)


def test_coefficients_imply_their_method():
    assert [implied_method({key: "x"}) for key in ("sos", "taps", "design", "q")] == [
        *["sos"] * 3,
        None,
    ]
