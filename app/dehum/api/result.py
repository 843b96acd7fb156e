"""What `dehum.clean` gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from dehum.recording import Floats, Recording
from dehum.report import Report


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """A cleaned recording and its report. numpy takes it for its `samples`."""

    recording: Recording
    report: Report
    format: str | None
    _load: Callable[[], Floats] = field(repr=False)

    @cached_property
    def samples(self) -> Floats:
        """The samples as float64: in an array's own shape, or from a file samples x channels."""
        return self._load()

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.samples, dtype, copy=copy)

    def __repr__(self) -> str:
        return f"<dehum.Result: {self.report.summary}>"
