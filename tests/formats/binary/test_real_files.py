"""Files as devices and archives wrote them: read, changed, and opened by an independent reader."""

import io
import json
from pathlib import Path

import edfio
import h5py
import numpy as np
import pytest

from dehum.errors import OptionError
from support.binary import assert_close, changed, read, unzipped, write
from support.independent import PARSERS, independently, step_of
from support.tables import columns

FOLDERS = [
    "bdf", "biopac", "dicom", "edf", "hl7_aecg", "ishne", "mat", "muse_xml", "numpy",
    "philips_xml", "scp", "wav", "wfdb",
]  # fmt: skip
UNLISTED = ["scp/ecgtoolkit_Example.scp", "edf/edfio_short_psg.edf"]


def entries(ecg_data, folder):
    """Yield each recording's entry in expected.json, its files, and the options that it needs."""
    listed = json.loads((ecg_data / "files" / "expected.json").read_text())
    every = listed + [{"files": [name]} for name in UNLISTED]
    found = [entry for entry in every if entry["files"][0].startswith(f"{folder}/")]
    assert found
    for entry in found:
        files = {Path(n).name: (ecg_data / "files" / n).read_bytes() for n in entry["files"]}
        yield entry, files, {"fs": entry["fs"]} if entry.get("fs_must_be_given") else {}


def assert_written_whole(recording, workspace, folder):
    """Every channel of the result is within one step of its file, and untouched ones are exact."""
    data, told = write(recording, workspace)
    format = "edf" if recording.format in (*PARSERS, "biopac") else recording.format
    found = independently(unzipped(data) if format == "wfdb" else {"out": data}, format, folder)
    for index, (theirs, ours) in enumerate(zip(found, columns(recording), strict=True)):
        if format != recording.format:
            theirs, step = theirs[: len(ours)], np.ptp(ours) / 60_000
        else:
            step = step_of(theirs) * (index in recording.changed)
        if "were clipped" in told:
            ours = np.clip(ours, *recording.channels[index].rails)
        assert_close([theirs], [ours], step + 1e-9)


@pytest.mark.parametrize("folder", FOLDERS)
def test_every_channel_reads_as_expected_and_survives_a_change(
    folder, ecg_data, workspace, tmp_path
):
    for number, (entry, files, options) in enumerate(entries(ecg_data, folder)):
        recording = read(files, workspace, **options)
        signals, unit = columns(recording), recording.channels[0].unit
        assert_close(
            signals, independently(files, recording.format, tmp_path / str(number), unit), 1e-9
        )
        if "values" in entry:
            first = entry["first_valid_index"]
            assert any(
                (channel.fs, channel.length) == (entry["fs"], entry["length"])
                and np.allclose(values[first : first + 8], entry["values"], rtol=1e-5)
                for channel, values in zip(recording.channels, signals, strict=True)
            )
        if recording.format not in (*PARSERS, "biopac"):
            data, _ = write(recording, workspace)
            assert unzipped(data) == files if folder == "wfdb" else [data] == list(files.values())
        new = {index: 0.9 * signals[index] for index in range(0, len(signals), 2)}
        assert_written_whole(changed(recording, new), workspace, tmp_path / f"{number}-out")


@pytest.mark.parametrize("name", ["hl7_aecg/hl7_Example_aECG.xml", "scp/ecgtoolkit_Example.scp"])
def test_the_patient_is_carried_into_edf(name, ecg_data, workspace):
    data, _ = write(read((ecg_data / "files" / name).read_bytes(), workspace), workspace)
    patient = edfio.read_edf(data).patient
    assert (patient.code, patient.sex) == ("SBJ-123", "M")


def test_edf_plus_d_gives_its_stretches(ecg_data, workspace):
    data = (ecg_data / "files/edf/edfReader_edfPlusD.edf").read_bytes()
    recording = read(data, workspace)
    assert len(recording.channels[0].breaks) == 5
    again = read(write(recording, workspace, "bdf")[0], workspace)
    assert again.channels[0].breaks == recording.channels[0].breaks


def test_biopac_markers_fall_on_the_breaths_that_they_mark(ecg_data, workspace):
    recording = read((ecg_data / "files/biopac/physio-5.0.1-c.acq").read_bytes(), workspace)
    fs, breathing = recording.channels[2].fs, columns(recording)[2]
    deep = [note.onset_s for note in recording.annotations if note.text.startswith("Deep Breath")]
    assert len(deep) == 3
    assert all(breathing[round(time * fs)] > np.quantile(breathing, 0.9) for time in deep)


def test_version_73_lists_its_arrays_and_reads_the_one_named(ecg_data, workspace):
    data = (ecg_data / "files/mat/v73_NOT_ECG_QRS_q_sinus.mat").read_bytes()
    with pytest.raises(OptionError) as refusal:
        read(data, workspace, fs=500)
    assert "wTrained_Classifier.data.mean" in refusal.value.choices
    with h5py.File(io.BytesIO(data)) as file:
        expected = file["wTrained_Classifier/data/mean"][()]
    assert_close(columns(read(data, workspace, fs=500, variable="mean")), expected, 0)
