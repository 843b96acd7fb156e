"""Opening a file with a library that shares no code with dehum."""

import warnings
from pathlib import Path

import bioread
import edfio
import numpy as np
import pydicom
import scipy.io
import soundfile
import wfdb
from ecgdatakit.parsing.parsers.ge_muse_xml import GEMuseXMLParser
from ecgdatakit.parsing.parsers.hl7_aecg import HL7aECGParser
from ecgdatakit.parsing.parsers.ishne_holter import ISHNEHolterParser
from ecgdatakit.parsing.parsers.scp_ecg import SCPECGParser
from ecgdatakit.parsing.parsers.sierra_xml import SierraXMLParser

from dehum.recording import microvolts_per
from support.binary import saved

PARSERS = {
    "aecg": HL7aECGParser,
    "ishne": ISHNEHolterParser,
    "muse": GEMuseXMLParser,
    "philips": SierraXMLParser,
    "scp": SCPECGParser,
}


def largest(value):
    inner = [largest(item) for item in value.values()] if isinstance(value, dict) else [value]
    return max(map(np.asarray, inner), key=np.size)


def independently(files, format, folder, unit=""):
    """Return every channel as another library reads it."""
    paths = [saved(data, folder, name) for name, data in files.items()]
    if format == "wfdb":
        header = min((path for path in paths if path.endswith(".hea")), key=len)
        return wfdb.rdrecord(header.removesuffix(".hea"), smooth_frames=False).e_p_signal
    if format in ("edf", "bdf"):
        return [
            s.data for s in getattr(edfio, f"read_{format}")(Path(paths[0]).read_bytes()).signals
        ]
    if format == "biopac":
        return [channel.data for channel in bioread.read(paths[0]).channels]
    if format in PARSERS:
        with warnings.catch_warnings(action="ignore"):
            leads = [lead.to_physical() for lead in PARSERS[format]().parse(Path(paths[0])).leads]
        return [lead.samples * microvolts_per(lead.units) / microvolts_per(unit) for lead in leads]
    table = {
        "dicom": lambda path: pydicom.dcmread(path).waveform_array(0),
        "mat": lambda path: largest(scipy.io.loadmat(path, simplify_cells=True)),
        "npz": lambda path: largest(dict(np.load(path))),
        "wav": lambda path: soundfile.read(path, dtype="int16")[0],
    }[format](paths[0])
    table = table.reshape(len(table), -1)
    return table.T if len(table) > table.shape[1] else table


def step_of(values):
    """Return the least distance between two values: a step of the file's integers, or more."""
    levels = np.unique(values[np.isfinite(values)])
    return np.diff(levels).min() if len(levels) > 1 else 1e-6
