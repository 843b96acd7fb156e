"""Options as a query, a command line or keywords give them, made into one plain mapping."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from dehum.errors import OptionError

_LISTS = {"harmonics", "channels", "methods", "hum_harmonics", "edges_hz", "cutoffs_hz"}


def single_values(options: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Gather options, refusing one given two values: to pick either would be a silent guess.

    Many callers give a list by repeating its name, so that is taken where only a list can be meant.
    """
    given: dict[str, str] = {}
    for name, value in options:
        if name in _LISTS and given.get(name, value) != value:
            given[name] += f",{value}"
        elif given.setdefault(name, value) != value:
            raise OptionError(
                f"`{name:.80}` is given twice, as {given[name]!r:.40} and {value!r:.40}. "
                "Give it once; a list is written with commas.",
                option=name[:80],
            )
    return given


def plain_values(options: dict[str, Any]) -> dict[str, Any]:
    """Leave out what was not given, and turn numpy's values into Python's."""
    return {name: _native(value) for name, value in options.items() if value is not None}


def _native(value: Any) -> Any:
    if isinstance(value, list | tuple | range):
        return [_native(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
