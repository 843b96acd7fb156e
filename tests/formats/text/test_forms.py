"""The forms that tables come in. Each reads right, and goes back with only its samples changed."""

import re
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np
import pytest

from support.tables import lines, read, shifted, signals, wave, written

TWO, ONE = wave(), wave(width=1)
COUNTS, PAIR = wave(width=1, decimals=0, scale=200) + 512, wave(decimals=0, scale=200) + 512
MICROVOLTS = wave(width=1, scale=200)
PLAIN = "time,I,II\n" + lines("{t:.3f},{0},{1}", TWO)


@dataclass
class Form:
    data: str | bytes
    values: np.ndarray = field(default_factory=lambda: TWO)
    names: str = "I II"
    unit: str = ""
    fs: float = 500.0
    options: dict = field(default_factory=dict)


def stamped(template, table, pattern, fs=500.0, start=datetime(2024, 1, 31, 23, 59, 59, 800000)):
    times = (start + timedelta(seconds=i / fs) for i in range(len(table)))
    rows = lines(template, table, fs).splitlines()
    return "".join(
        row.replace("@", re.sub(r"(\.\d{3})\d{3}", r"\1", time.strftime(pattern))) + "\n"
        for row, time in zip(rows, times, strict=True)
    )


def watch(rate, lead, unit, comma=True, quoted=False, minus="-"):
    body = lines('"{0}"' if quoted else "{0}", MICROVOLTS).replace("-", minus)
    head = (
        f'Name\nx,"1 Jan 1970"\ny,2024-01-01 10:00:00 +0100\nz,\nv,1.90\nw,"Watch6,2"\n{rate}\n\n\n'
    )
    data = f"{head}{lead}\n{unit}\n\n{body.replace('.', ',') if comma else body}"
    return Form(data, MICROVOLTS, lead.split(",")[1].replace(" ", "_"), "uV", 511.422)


def sideways(template, separator, table=TWO):
    return "".join(
        template.format(name, separator.join(map(str, row))) + "\n"
        for name, row in zip(["I", "II"], table.T.tolist(), strict=False)
    )


GIVEN = {"fs": 500}
FORMS = {
    "plain": Form(PLAIN),
    "byte-order mark": Form(PLAIN.encode("utf-8-sig")),
    "utf-16 with tabs": Form(PLAIN.replace(",", "\t").encode("utf-16")),
    "utf-16 big-endian, unmarked": Form(PLAIN.encode("utf-16-be")),
    "utf-32": Form(PLAIN.encode("utf-32")),
    "cp1252": Form(PLAIN.replace("I,II", "Dér [µV],II [µV]").encode("cp1252"), TWO, "Dér II", "uV"),
    "cp1251": Form(
        PLAIN.replace("time,I,II", "Время,Отведение (мВ),Грудное (мВ)").encode("cp1251"),
        names="Отведение Грудное",
        unit="mV",
    ),
    "crlf": Form(PLAIN.replace("\n", "\r\n")),
    "bare cr": Form(PLAIN.replace("\n", "\r")),
    "doubled cr": Form(PLAIN.replace("\n", "\r\r\n")),
    "no last line end": Form(PLAIN.rstrip()),
    "blank and bare lines at the end": Form(PLAIN + ",,\n\n  \n\x1a"),
    "semicolons and decimal commas": Form(PLAIN.replace(",", ";").replace(".", ",")),
    "tabs and decimal commas": Form(PLAIN.replace(",", "\t").replace(".", ",")),
    "quoted decimal commas": Form(
        "time,I,II\n" + lines('"{t:.3f}","{0}","{1}"', TWO).replace(".", ",")
    ),
    "a mark for each column": Form(
        "time;I;II\n" + re.sub(r"(?m)^0\.", "0,", lines("{t:.3f};{0};{1}", TWO))
    ),
    "bars": Form(PLAIN.replace(",", " | ")),
    "aligned with spaces": Form(
        "  Time (s)    I (mV)   II (mV)\n" + lines("{t:9.3f} {0:9} {1:9}", TWO), unit="mV"
    ),
    "trailing tabs": Form(PLAIN.replace(",", "\t").replace("\n", "\t\t\n")),
    "sep line": Form("sep=;\n" + PLAIN.replace(",", ";")),
    "title and units": Form(
        "Ward 3, bed 2\n\n" + PLAIN.replace("II\n", "II\ns,mV,mV\n"), unit="mV"
    ),
    "settings above": Form("Patient,7\nGain,200\n" + PLAIN),
    "header repeated": Form(PLAIN.replace("0.200,", "time,I,II\n0.200,", 1)),
    "comment among rows": Form(PLAIN.replace("\n0.200,", "\n# moved, sorry\n0.200,")),
    "remarks": Form("time,I,note,II\n" + lines('{t},{0},"a, ""b""\nc",{1}', TWO)),
    "time last": Form("II,I,t\n" + lines("{0},{1},{t}", TWO), names="II I"),
    "data frame index": Form(",I,II\n" + lines("{i},{0},{1}", TWO), options=GIVEN),
    "data frame without names": Form("0,1\n" + lines("{0},{1}", TWO), names="0 1", options=GIVEN),
    "r row names": Form('"I","II"\n' + lines('"{i}",{0},{1}', TWO), options=GIVEN),
    "numpy header": Form("# time I II\n" + lines("{t:.18e} {0:.18e} {1:.18e}", TWO)),
    "matlab ascii": Form(lines("  {t:.7e}  {0:.7e}  {1:.7e}", TWO), names="ch0 ch1"),
    "fortran exponents": Form(lines("{0:.6e}", ONE).replace("e", "D"), ONE, "ch0", options=GIVEN),
    "typographic minus": Form(PLAIN.replace("-", "−")),
    "units in cells": Form("time,I,II\n" + lines("{t},{0} mV,{1} mV", TWO), unit="mV"),
    "milliseconds": Form("time_ms,I,II\n" + lines("{ms:.0f},{0},{1}", TWO)),
    "unlabelled microseconds": Form("timestamp,I,II\n" + lines("{us},{0},{1}", TWO)),
    "unnamed milliseconds": Form(lines("{ms:.0f},{0:.0f}", COUNTS), COUNTS, "ch0"),
    "time in another language": Form("Aeg,I,II\n" + lines("{t},{0},{1}", TWO)),
    "epoch milliseconds": Form(
        "timestamp,I,II\n" + lines("1700000000{i:03},{0},{1}", TWO), fs=1000
    ),
    "iso dates": Form("when,I,II\n" + stamped("@,{0},{1}", TWO, "%Y-%m-%dT%H:%M:%S.%f+05:30")),
    "day-first dates": Form("when,I,II\n" + stamped("@,{0},{1}", TWO, "%d/%m/%Y %H:%M:%S.%f")),
    "twelve-hour clock": Form("when,I,II\n" + stamped("@,{0},{1}", TWO, "%d %b %Y %I:%M:%S.%f %p")),
    "date and clock apart": Form(
        "Date Time I II\n" + stamped("@ {0} {1}", TWO, "%Y-%m-%d %H:%M:%S.%f")
    ),
    "rate in a comment": Form("# fs = 0.5 kHz\nI,II\n" + lines("{0},{1}", TWO)),
    "rate above": Form("Sampling Rate (Hz): 500\nGain: 2048 \nI,II\n" + lines("{0},{1}", TWO)),
    "rate above one column": Form("fs=500\n" + lines("{0}", ONE), ONE, "ch0"),
    "rate as a column": Form("I,II,fs\n" + lines("{0},{1},500", TWO)),
    "interval above": Form("Sample interval,2 ms\nI,II\n" + lines("{0},{1}", TWO)),
    "two whole numbers": Form(lines("{0:.0f},{1:.0f}", PAIR), PAIR, "ch0 ch1", options=GIVEN),
    "one decimal comma": Form(lines("{0}", ONE).replace(".", ","), ONE, "ch0", options=GIVEN),
    "one named column": Form("ECG (mV)\n" + lines("{0}", ONE), ONE, "ECG", "mV", options=GIVEN),
    "one long row": Form(sideways("{1}", ",", ONE), ONE, "ch0", options=GIVEN),
    "one long row, spaced": Form(sideways(" {1} ", "  ", ONE), ONE, "ch0", options=GIVEN),
    "a named row for each lead": Form(sideways("{0};{1};", ";").replace(".", ","), options=GIVEN),
    "watch, english": watch("Sample Rate,511.422 hertz", "Lead,Lead I", "Unit,µV", comma=False),
    "watch, german": watch("Messrate,511,422\xa0Hertz", "Ableitung,Ableitung I", "Einheit,µV"),
    "watch, french": watch(
        'Fréquence,"511,422 hertz"', "Dérivation,Dérivation I", "Unité,μV", quoted=True
    ),
    "watch, swedish": watch(
        "Samplingsfrekvens,511,422 hertz", "Avledning,Avledning I", "Enhet,µV", minus="−"
    ),
    "watch, russian": watch("Частота,511,422 герца", "Отведение,Отведение I", "Единица,мкВ"),
    "watch, chinese": watch("采样速率,511.422赫兹", "导联,导联I", "单位,µV", comma=False),
    "watch, thai": watch("อัตรา,511.422 เฮิรตซ์", "ลีด,ลีด I", "หน่วย,µV", comma=False),
    "watch, with trailing tabs": Form(
        "Name\t\nRate\t500 Hz\nLead\tI\nUnit\tµV\n\n" + lines("{0}\t", ONE), ONE, "I", "uV"
    ),
    "numbers in remarks": Form(
        "t\tI\tII\tnote\n" + lines("{t}\t{0}\t{1}\tbed 12 at 37 degrees", TWO)
    ),
    "dashes for units": Form(PLAIN.replace("II\n", "II\n,-,-\n")),
    "a title over a lead named V": Form("Bed 3\n" + PLAIN.replace(",I,II", ",II,V"), names="II V"),
    "time in a signal's name": Form(
        PLAIN.replace(",I,", ",real-time ECG,"), names="real-time_ECG II"
    ),
    "a rate for each column": Form("Sample rate,500,500\nI,II\n" + lines("{0},{1}", TWO)),
    "a rate for each sensor": Form(
        "# Accel sample rate: 25 Hz\n# ECG sample rate: 500 Hz\n# FS: 2.4 V\nI,II\n"
        + lines("{0},{1}", TWO)
    ),
    "watch, rate and unit alone": Form(
        "Messrate,500 Hertz\nEinheit,µV\n\n" + lines("{0}", ONE).replace(".", ","), ONE, "ch0", "uV"
    ),
    "markup for a name": Form("<b>\n" + lines("{0}", ONE), ONE, "<b>", options=GIVEN),
    "serial log with a banner": Form(
        b"\xf8\0\xfe\r\nBaud 115200\r\n" + lines("{0}\r", ONE).encode(), ONE, "ch0", options=GIVEN
    ),
    "serial log from mid-line": Form("12\n" + lines("{ms},{0}", ONE), ONE, "ch0"),
    "a heading for absent remarks": Form("a\nX_Value,I,II,Comment\n" + lines("{t},{0},{1}", TWO)),
    "polar": Form(
        "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]\n"
        + stamped("@;5996366{us:08}000;{ms:.6f};{0:.0f}", COUNTS, "%Y-%m-%dT%H:%M:%S.%f", 130),
        COUNTS,
        "ecg",
        "uV",
        130,
    ),
    "polar recorder": Form(
        "time,ecg,hr,rr,marker\n"
        + lines("17000000{us:08}000,{0}", ONE, 130).replace("\n", ",61,980\n", 1),
        ONE,
        "ecg",
        fs=130,
    ),
    "shimmer": Form(
        '"sep=\t"\nS_Timestamp_Unix_CAL\tS_ECG_EMG_Status1_CAL\tS_ECG_LA-RA_24BIT_CAL\t\n'
        "ms\tno_units\tmV\t\n" + lines("1.69{us:013}E12\t128.0\t{0}\t", ONE, 512),
        ONE,
        "S_ECG_LA-RA_24BIT_CAL",
        "mV",
        512,
    ),
    "shimmer capture": Form(
        "Shimmer,Shimmer,Shimmer\nTimestamp,I,II\nCAL,CAL,CAL\nmSecs,mVolts,mVolts\n"
        + lines("{ms},{0},{1}", TWO),
        unit="mV",
    ),
    "old openbci": Form(
        "%OpenBCI Raw EEG Data\n%Number of channels = 2\n"
        "%Sample Rate = 500.0 Hz\n%First Column = SampleIndex\n"
        + stamped("{i}, {0}, {1}, 0.000, @", TWO, "%H:%M:%S.%f"),
        names="EXG_Channel_0 EXG_Channel_1",
        unit="uV",
    ),
    "labchart with decimal commas": Form(
        "Interval=\t0,002 s\nChannelTitle=\tI\tII\nRange=\t2,000 mV\t2,000 mV\n"
        + lines("{t:.3f}\t{0}\t{1}", TWO).replace(".", ",").replace("\n", "\t#* start \n", 1),
        unit="mV",
    ),
    "biopac": Form(
        "a.acq\n2 msec/sample\n2 channels\nI\nmV\nII\nmV\nmin\tCH1\tCH2\t\n\t300\t300\t\n"
        + "".join(f"{i / 30000:.6g}\t{a}\t{b}\t\n" for i, (a, b) in enumerate(TWO)),
        unit="mV",
    ),
    "physionet interval": Form(
        "'sample interval','I','II'\n'0.002 sec','mV','mV'\n" + lines("{i},{0},{1}", TWO), unit="mV"
    ),
    "physionet dates": Form(
        "'Time and date','I','II'\n'hh:mm:ss.mmm dd/mm/yyyy','mV','mV'\n"
        + stamped("'[@]',{0},{1}", TWO, "%H:%M:%S.%f %d/%m/%Y"),
        unit="mV",
    ),
    "rdsamp": Form(
        "   Elapsed time\t      I\t     II\n   hh:mm:ss.mmm\t   (mV)\t   (mV)\n"
        + lines("       0:{t:06.3f}\t{0:7}\t{1:7}", TWO),
        unit="mV",
    ),
    "watch, with the true minus sign": watch(
        "Frekvens,511,422 hertz", "Avledning,Avledning I", "Enhet,µV", minus="−"
    ),
    "watch, with the unit first": Form(
        "Jednostka,µV\nPróbkowanie,512 herców\n\n" + lines("{0}", MICROVOLTS),
        MICROVOLTS,
        "ch0",
        "uV",
        512,
    ),
    "one name with digits": Form("ecg_100\n" + lines("{0}", ONE), ONE, "ecg_100", options=GIVEN),
    "polar, with spaces": Form(
        "Phone timestamp sensor timestamp [ns] ecg [uV]\n"
        + stamped("@ {us}000 {0:.0f}", COUNTS, "%Y-%m-%dT%H:%M:%S.%f"),
        COUNTS,
        "ecg",
        "uV",
    ),
    "shimmer, starred units": Form(
        "Timestamp\tI\tII\nmSecs\tmVolts*\tmVolts*\n" + lines("{ms}\t{0}\t{1}", TWO), unit="mV"
    ),
    "a comma and a space between decimal commas": Form(
        "%Sample Rate = 500.0 Hz\n" + lines("{i}, {0:.3f}, {1:.3f}", TWO).replace(".", ","),
        names="ch1 ch2",
    ),
    "whole numbers, unevenly spaced": Form(
        lines("{i}, {0:.0f},{1:.0f}", PAIR), PAIR, "ch1 ch2", options=GIVEN
    ),
    "a data frame of whole numbers": Form(
        "0,1\n" + lines("{0:.0f},{1:.0f}", PAIR), PAIR, "0 1", options=GIVEN
    ),
    "a first row that looks like a data frame's heading": Form(
        lines("{t:g},{0:g}", ONE / ONE[0] // 0.125 / 8), ONE / ONE[0] // 0.125 / 8, "ch0"
    ),
    "serial monitor": Form(stamped("@ -> {0:.0f}", COUNTS, "%H:%M:%S.%f"), COUNTS, "ch0"),
    "serial monitor, two values": Form(
        stamped("@ -> {0:.0f},{1:.0f}", PAIR, "%H:%M:%S.%f"), PAIR, "ch0 ch1"
    ),
    "serial plotter": Form("Ready\n" + lines("I:{0:.0f},II:{1:.0f}", PAIR), PAIR, options=GIVEN),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_form_reads_right(form, workspace):
    channels, values = signals(read(form.data, workspace, **form.options))
    assert " ".join(channel.name.replace(" ", "_") for channel in channels) == form.names
    assert {(channel.unit, channel.breaks) for channel in channels} == {(form.unit, ())}
    assert channels[0].fs == pytest.approx(form.fs, rel=1e-6)
    np.testing.assert_array_equal(values, form.values)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_form_goes_back_with_only_its_samples_changed(form, workspace):
    data = form.data.encode() if isinstance(form.data, str) else form.data
    recording = read(data, workspace, **form.options)
    assert written(shifted(recording, 0), workspace) == data

    result = written(shifted(recording), workspace)
    again = read(result, workspace, **form.options)
    assert again.channels == recording.channels
    np.testing.assert_array_equal(signals(again)[1], form.values + 1 / 3)
    numeric = b"0123456789.,-+eD\0" + "−".encode()
    assert result.translate(None, numeric) == data.translate(None, numeric)
