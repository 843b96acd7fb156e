"""A C header that holds the whole filter, with nothing to link."""

from string import Template

from dehum.designs.design import Design
from dehum.designs.exports.text import c_comment, heading, table

_FRAME = Template("""\
$comment
#ifndef ${NAME}_H
#define ${NAME}_H

#include <stddef.h>

/* Define this as float before including, for a processor with no double precision. */
#ifndef ${NAME}_REAL
#define ${NAME}_REAL double
#endif

#define ${NAME}_FS_HZ $fs
#define ${NAME}_DELAY_SAMPLES $delay

$body
/* Filter `count` samples. `in` and `out` may be the same array. */
static inline void ${name}_process(${name}_state *state, const ${NAME}_REAL *in,
                                   ${NAME}_REAL *out, size_t count)
{
    for (size_t n = 0; n < count; n++)
        out[n] = ${name}_step(state, in[n]);
}

#endif
""")

_START = """\
/* Start as if the input had always been `level`: 0 for rest, or the first sample, so that an
 * electrode offset causes no transient. */"""

_CASCADE = Template("""\
#define ${NAME}_SECTIONS $count

/* b0, b1, b2, a1, a2, where y[n] = b0 x[n] + b1 x[n-1] + b2 x[n-2] - a1 y[n-1] - a2 y[n-2]. */
static const ${NAME}_REAL ${name}_sos[${NAME}_SECTIONS][5] = {
$values
};

/* One for each channel. */
typedef struct {
    ${NAME}_REAL z[${NAME}_SECTIONS][2];
} ${name}_state;

$start
static inline void ${name}_init(${name}_state *state, ${NAME}_REAL level)
{
    for (size_t k = 0; k < ${NAME}_SECTIONS; k++) {
        const ${NAME}_REAL *c = ${name}_sos[k];
        ${NAME}_REAL y = level * (c[0] + c[1] + c[2]) / (1 + c[3] + c[4]);
        state->z[k][0] = y - c[0] * level;
        state->z[k][1] = c[2] * level - c[4] * y;
        level = y;
    }
}

/* Filter one sample, in transposed direct form II. */
static inline ${NAME}_REAL ${name}_step(${name}_state *state, ${NAME}_REAL x)
{
    for (size_t k = 0; k < ${NAME}_SECTIONS; k++) {
        const ${NAME}_REAL *c = ${name}_sos[k];
        ${NAME}_REAL *z = state->z[k];
        ${NAME}_REAL y = c[0] * x + z[0];
        z[0] = c[1] * x - c[3] * y + z[1];
        z[1] = c[2] * x - c[4] * y;
        x = y;
    }
    return x;
}
""")

_FIR = Template("""\
#define ${NAME}_TAPS $count

static const ${NAME}_REAL ${name}_taps[${NAME}_TAPS] = {
$values
};

/* One for each channel. `past` is a ring, whose samples get older upwards from `newest`. */
typedef struct {
    ${NAME}_REAL past[${NAME}_TAPS];
    size_t newest;
} ${name}_state;

$start
static inline void ${name}_init(${name}_state *state, ${NAME}_REAL level)
{
    for (size_t k = 0; k < ${NAME}_TAPS; k++)
        state->past[k] = level;
    state->newest = 0;
}

/* Filter one sample. The result is ${NAME}_DELAY_SAMPLES late. */
static inline ${NAME}_REAL ${name}_step(${name}_state *state, ${NAME}_REAL x)
{
    ${NAME}_REAL y = 0;
    size_t k = 0;
    state->newest = (state->newest ? state->newest : ${NAME}_TAPS) - 1;
    state->past[state->newest] = x;
    for (size_t at = state->newest; at < ${NAME}_TAPS; at++)
        y += ${name}_taps[k++] * state->past[at];
    for (size_t at = 0; k < ${NAME}_TAPS; at++)
        y += ${name}_taps[k++] * state->past[at];
    return y;
}
""")


def write_c(design: Design, name: str) -> str:
    names = {"name": name, "NAME": name.upper()}
    if design.taps is None:
        template, count = _CASCADE, len(design.sections)
        values = table(design.sections[:, [0, 1, 2, 4, 5]], "    {%s},")
    else:
        template, count, values = _FIR, len(design.taps), table(design.taps, "    %s,")
    usage = [
        "",
        f"    {name}_state state;",
        f"    {name}_init(&state, first_sample);",
        f"    clean = {name}_step(&state, sample);",
    ]
    return _FRAME.substitute(
        names,
        comment=c_comment([*heading(design), *usage]),
        fs=repr(float(design.fs)),
        delay=design.delay_samples,
        body=template.substitute(names, count=count, values=values, start=_START),
    )
