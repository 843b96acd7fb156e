"""Every recording in the shared collection, through a real server."""

import json

import numpy as np
import pytest

RATE_TOLERANCE = 1e-4
"""The list rounds a rate that comes from jittery stamps."""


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
    entries = json.loads((ecg_data / "files" / "expected.json").read_text())
    faults = {}
    for entry in entries:
        answer = post(server, ecg_data, entry, format="json", method="none")
        if answer.status_code != 200:
            faults[entry["files"][0]] = answer.text
        elif not any(fits(channel, entry) for channel in answer.json()["channels"]):
            faults[entry["files"][0]] = "no channel has its rate, length and values"
    assert len(entries) > 30
    assert not faults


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


def test_a_mangled_time_column_asks_for_the_rate(server, ecg_data):
    answer = post(server, ecg_data, {"files": ["physionet_csv/excel_mangled_time.csv"]})
    assert answer.status_code == 422
    assert "`fs`" in answer.json()["detail"]


def test_the_fhir_example_reads(server, ecg_data):
    entry = {"files": ["fhir/Observation-ekg.r4.json"]}
    channels = post(server, ecg_data, entry, format="json", method="none").json()["channels"]
    assert [(one["name"], one["fs"]) for one in channels] == [("I", 100), ("II", 100), ("III", 100)]
    assert channels[0]["samples"][0] == pytest.approx(2048 + 1.612 * 2041)
