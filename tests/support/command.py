"""The `dehum` command, run in this process so that each call need not import everything again."""

import io
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from dehum.cli import main


class Run(NamedTuple):
    status: int
    out: bytes
    err: str


def dehum(*arguments):
    out, err = io.TextIOWrapper(io.BytesIO(), write_through=True), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as end:
            return Run(end.code or 0, out.buffer.getvalue(), err.getvalue())
    raise AssertionError("the command did not exit")
