"""The table of the hum in each file, as CSV beside the results."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

from dehum.api.saving import save
from dehum.batch.ledger import Entry
from dehum.batch.plan import SUMMARY_NAME

_COLUMNS = ("name", "status", "mains_hz", "channel", "unit", "hum_before", "hum_after", "message")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_summary(entries: Sequence[Entry], out: Path) -> Path:
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow([*_COLUMNS, "warnings"])
    for entry in entries:
        cells = [*(getattr(entry, column) for column in _COLUMNS), " ".join(entry.warnings)]
        table.writerow(map(_as_text, cells))
    save([text.getvalue().encode()], out / SUMMARY_NAME)
    return out / SUMMARY_NAME


def _as_text(cell: object) -> object:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
