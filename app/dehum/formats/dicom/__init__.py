"""DICOM waveforms (PS3.3 C.10.9). A cleaned file is a new instance, derived from the old one."""

from dehum.formats.base import Format
from dehum.formats.dicom.derive import MEDIA_TYPE, write
from dehum.formats.dicom.reader import read, recognises

FORMAT = Format("dicom", "DICOM waveform", recognises, read, write, MEDIA_TYPE)
