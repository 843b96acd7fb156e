"""The filter as a Python module, and as a function for MATLAB or Octave."""

from string import Template

from dehum.designs.design import Design
from dehum.designs.exports.text import heading, table

_PYTHON = Template('''\
"""$comment
"""

import numpy as np
from scipy import signal

FS_HZ = $fs
$constants


def causal(samples):
    """Filter once from rest, as a device would. Time runs down the first axis."""
    return $causal


def zero_phase(samples):
    """Filter with no shift in time. The ends hold a transient, and a NaN spreads."""
    samples = np.asarray(samples, dtype=float)
    padding = min($padding, len(samples) - 1)
$zero_phase
''')

_PYTHON_CENTRED = """\
    ends = [(padding, padding + DELAY_SAMPLES)] + [(0, 0)] * (samples.ndim - 1)
    padded = np.pad(samples, ends, mode="reflect", reflect_type="odd")
    return causal(padded)[padding + DELAY_SAMPLES :][: len(samples)]"""

_MATLAB = Template("""\
function y = ${name}_filter(x, phase)
% y = ${name}_filter(x) filters a vector, or each column, once from rest, as a device would.
% y = ${name}_filter(x, 'zero') filters with no shift in time; the ends hold a transient.
% No toolbox is needed.
%
$comment

if nargin < 2
    phase = 'causal';
end
was_row = isrow(x);
if was_row
    x = x.';
end
x = double(x);
if strcmp(phase, 'causal')
    y = one_pass(x);
elseif strcmp(phase, 'zero')
$zero_phase
else
    error('phase must be ''causal'' or ''zero''.');
end
if was_row
    y = y.';
end
end

function y = one_pass(x)
$one_pass
end
""")

_MATLAB_TWICE = "    y = flipud(one_pass(flipud(one_pass(x))));"

_MATLAB_CENTRED = Template("""\
    delay = $delay;
    y = one_pass([x; repmat(x(end, :), delay, 1)]);
    y = y(delay + 1:end, :);""")

_MATLAB_CASCADE = Template("""\
sos = [
$values
];
y = x;
for k = 1:size(sos, 1)
    y = filter(sos(k, 1:3), sos(k, 4:6), y, [], 1);
end""")

_MATLAB_FIR = Template("""\
taps = [ ...
$values
];
y = filter(taps, 1, x, [], 1);""")


def write_python(design: Design, name: str) -> str:
    if design.taps is None:
        constants = f"SOS = np.array([\n{table(design.sections, '    [%s],')}\n])"
        causal = "signal.sosfilt(SOS, samples, axis=0)"
        zero_phase = "    return signal.sosfiltfilt(SOS, samples, axis=0, padlen=padding)"
    else:
        constants = (
            f"DELAY_SAMPLES = {design.delay_samples}\n"
            f"TAPS = np.array([\n{table(design.taps, '    %s,')}\n])"
        )
        causal = "signal.lfilter(TAPS, 1.0, samples, axis=0)"
        zero_phase = "    return signal.filtfilt(TAPS, 1.0, samples, axis=0, padlen=padding)"
    return _PYTHON.substitute(
        comment="\n".join(heading(design)),
        fs=repr(float(design.fs)),
        constants=constants,
        causal=causal,
        padding=design.settling_samples(),
        zero_phase=_PYTHON_CENTRED if design.linear_phase else zero_phase,
    )


def write_matlab(design: Design, name: str) -> str:
    if design.taps is None:
        one_pass = _MATLAB_CASCADE.substitute(values=table(design.sections, "    %s"))
    else:
        values = table(design.taps, "    %s, ...").removesuffix(", ...") + " ..."
        one_pass = _MATLAB_FIR.substitute(values=values)
    centred = _MATLAB_CENTRED.substitute(delay=design.delay_samples)
    return _MATLAB.substitute(
        name=name,
        comment="\n".join(f"% {line}" for line in heading(design)),
        zero_phase=centred if design.linear_phase else _MATLAB_TWICE,
        one_pass=one_pass,
    )
