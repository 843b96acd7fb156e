"""Every recording in the shared collection, through a real server."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest

from support.binary import assert_close, unzipped
from support.independent import independently, step_of

RATE_TOLERANCE = 1e-4
"""The list rounds a rate that comes from jittery stamps."""

TABLES = {
    "apple_watch/": {"skiprows": 13, "header": None, "sep": ";", "decimal": ","},
    "arduino/": {"usecols": [1]},
    "labchart/": {"header": None, "sep": "\t", "usecols": range(1, 10)},
    "openbci/": {"skiprows": 4, "usecols": [*range(22), 23]},
    "opensignals/": {"comment": "#", "header": None, "sep": r"\s+"},
    "physionet_csv/samples_raw": {},
    "physionet_csv/samples": {"skiprows": 2, "header": None, "usecols": [1]},
    "physionet_csv/excel": {"usecols": [1]},
    "text/": {"comment": "#", "header": None, "sep": r"\s+"},
}
"""What pandas has to be told to find each export's channels."""

UNLISTED = [
    {"files": ["edf/edfio_short_psg.edf"]},
    {"files": ["fhir/Observation-ekg.r4.json"]},
    {"files": ["labchart/labchart_NOT_ECG_head.txt"]},
    {"files": ["openbci/gui_v6_NOT_ECG_head.txt"]},
    {"files": ["physionet_csv/excel_mangled_time.csv"], "fs": 500, "fs_must_be_given": True},
    {"files": ["scp/ecgtoolkit_Example.scp"]},
]
REFUSED = {
    "physionet_csv/excel_mangled_time.csv": "fs",
    "mat/v73_NOT_ECG_QRS_q_sinus.mat": "variable",
}
WRITTEN_AS = {"bdf": "bdf", "dicom": "dicom", "mat": "mat", "numpy": "npz", "wav": "wav"}
"""By folder. Any other binary format comes back as EDF."""


def listed(ecg_data):
    return json.loads((ecg_data / "files" / "expected.json").read_text())


def post(server, ecg_data, entry, **options):
    files = [
        ("file", (name.rpartition("/")[2], (ecg_data / "files" / name).read_bytes()))
        for name in entry["files"]
    ]
    rate = {"fs": entry["fs"]} if entry.get("fs_must_be_given") else {}
    return server.client.post("/v1/clean", params={**rate, **options}, files=files)


def fits(channel, entry):
    samples, first = np.array(channel["samples"], float), entry["first_valid_index"]
    return (
        channel["fs"] == pytest.approx(entry["fs"], rel=RATE_TOLERANCE)
        and len(samples) == entry["length"]
        and np.isnan(samples[:first]).all()
        and np.allclose(samples[first : first + 8], entry["values"], rtol=1e-5, atol=1e-8)
    )


def test_every_listed_recording_reads_with_its_rate_length_and_values(server, ecg_data):
    entries = listed(ecg_data)
    faults = {}
    for entry in entries:
        answer = post(server, ecg_data, entry, format="json", method="none")
        if answer.status_code != 200:
            faults[entry["files"][0]] = answer.text
        elif not any(fits(channel, entry) for channel in answer.json()["channels"]):
            faults[entry["files"][0]] = "no channel has its rate, length and values"
    assert len(entries) > 30
    assert not faults


def opened(name, data, folder):
    """Return the channels of the result for the file `name`, and whether they are exact."""
    kind = name.partition("/")[0]
    if how := [how for start, how in TABLES.items() if name.startswith(start)]:
        table = re.sub(rb"(?m)^\w+=.*\n", b"", data)  # LabChart heads each block anew
        return pd.read_csv(io.BytesIO(table), **how[0]).to_numpy(float).T, True
    if kind == "fhir":
        leads = [part["valueSampledData"] for part in json.loads(data)["component"]]
        return [
            lead["origin"]["value"] + lead["factor"] * np.array(lead["data"].split(), float)
            for lead in leads
        ], True
    if kind == "wfdb":
        return independently(unzipped(data), "wfdb", folder), False
    return independently({"out": data}, WRITTEN_AS.get(kind, "edf"), folder), False


def assert_cleans_and_opens(server, ecg_data, entry, folder):
    name, answer = entry["files"][0], post(server, ecg_data, entry)
    assert answer.status_code == 200, answer.text
    cleaned = post(server, ecg_data, entry, format="json").json()
    if "hum_hz" in entry:
        assert cleaned["report"]["mains_hz"] == pytest.approx(entry["hum_hz"], abs=0.15)
        assert not any(fits(channel, entry) for channel in cleaned["channels"])
    found, exact = opened(name, answer.content, folder)
    warnings = answer.headers.get("dehum-warnings", "")
    for theirs, channel in zip(found, cleaned["channels"], strict=True):
        ours = np.array(channel["samples"], float)
        if "were clipped" in warnings:
            ours = np.clip(ours, -(2**15), 2**15 - 1)
        kept = theirs[: len(ours)] if "padded" in warnings else theirs
        step = 0 if exact else max(step_of(kept), (np.nanmax(ours) - np.nanmin(ours)) / 60_000)
        assert_close([kept], [ours], step + 1e-8)


def test_every_recording_cleans_and_opens_in_an_independent_reader(
    server, ecg_data, tmp_path, subtests
):
    for number, entry in enumerate(listed(ecg_data) + UNLISTED):
        with subtests.test(entry["files"][0]):
            assert_cleans_and_opens(server, ecg_data, entry, tmp_path / str(number))


def test_no_file_of_the_collection_goes_untried(ecg_data):
    folder = ecg_data / "files"
    present = {path.relative_to(folder).as_posix() for path in folder.glob("*/**/*.*")}
    tried = {name for entry in listed(ecg_data) + UNLISTED for name in entry["files"]}
    assert present == tried | set(REFUSED)


@pytest.mark.parametrize(
    "name",
    [
        "apple_watch/decimal_comma_ecg_2019-12-18.csv",
        "labchart/labchart_NOT_ECG_head.txt",
        "openbci/gui_v6_NOT_ECG_head.txt",
        "opensignals/pyhrv_SampleECG.txt",
        "physionet_csv/samples_360hz.csv",
    ],
)
def test_a_device_export_comes_back_byte_for_byte_when_nothing_is_filtered(name, server, ecg_data):
    answer = post(server, ecg_data, {"files": [name]}, method="none")
    assert answer.content == (ecg_data / "files" / name).read_bytes()


@pytest.mark.parametrize(("name", "option"), REFUSED.items())
def test_an_ambiguous_file_asks_for_the_option_that_settles_it(name, option, server, ecg_data):
    answer = post(server, ecg_data, {"files": [name]})
    assert answer.status_code == 422
    assert f"`{option}`" in answer.json()["detail"]


def test_the_fhir_example_reads(server, ecg_data):
    entry = {"files": ["fhir/Observation-ekg.r4.json"]}
    channels = post(server, ecg_data, entry, format="json", method="none").json()["channels"]
    assert [(one["name"], one["fs"]) for one in channels] == [("I", 100), ("II", 100), ("III", 100)]
    assert channels[0]["samples"][0] == pytest.approx(2048 + 1.612 * 2041)
