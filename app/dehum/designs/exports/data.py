"""The filter as data: a table of coefficients, or a saved design."""

import json

from dehum.designs.coefficients import SOS_HEADER, TAPS_HEADER
from dehum.designs.design import Design
from dehum.designs.saved import saved_fields


def write_csv(design: Design, name: str) -> str:
    if design.taps is None:
        header, rows = SOS_HEADER, design.sections
    else:
        header, rows = TAPS_HEADER, design.taps[:, None]
    return "\n".join([header, *(",".join(map(repr, row)) for row in rows.tolist()), ""])


def write_json(design: Design, name: str) -> str:
    """Give each key a line, with no spaces inside it, so that it is short enough for a query."""
    lines = [
        f'"{key}":{json.dumps(value, separators=(",", ":"))}'
        for key, value in saved_fields(design).items()
    ]
    return "{\n" + ",\n".join(lines) + "\n}\n"
