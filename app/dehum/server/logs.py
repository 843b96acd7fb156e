"""Logs as JSON lines that hold nothing a client sent.

A library's message or an exception's text may quote a sample, a patient's name or a token. So
only our own fields are written, and of an exception only its type and where it was raised.
"""

import json
import logging
import queue
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from datetime import UTC, datetime
from logging.handlers import QueueHandler, QueueListener
from pathlib import PurePath

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_BACKLOG_LINES = 10_000
"""Lines kept for a log reader that has stalled; beyond that they are dropped, not waited for."""

_logger = logging.getLogger("dehum")


def event(name: str, level: int = logging.INFO, **fields: object) -> None:
    """Log that `name` happened. No field may hold anything that a client sent."""
    _logger.log(level, name, extra={"fields": fields})


def failure(name: str, error: BaseException) -> None:
    """Log an error that should not have happened."""
    event(name, logging.ERROR, **_trace(error))


@contextmanager
def json_logs(level: str) -> Iterator[None]:
    """Send the process's logs to standard error, from a thread so that no request waits on it."""
    lines: queue.Queue[logging.LogRecord] = queue.Queue()
    handler = _DroppingHandler(lines)
    handler.setFormatter(_JsonFormatter())
    listener = QueueListener(lines, logging.StreamHandler(sys.stderr))
    logging.getLogger().addHandler(handler)
    logging.captureWarnings(True)
    _logger.setLevel(level.upper())
    listener.start()
    try:
        yield
    finally:
        listener.stop()
        logging.captureWarnings(False)
        logging.getLogger().removeHandler(handler)


class _DroppingHandler(QueueHandler):
    def __init__(self, lines: queue.Queue[logging.LogRecord]) -> None:
        super().__init__(lines)
        self._lines = lines

    def emit(self, record: logging.LogRecord) -> None:
        if self._lines.qsize() < _BACKLOG_LINES:
            with suppress(MemoryError):
                self.enqueue(self.prepare(record))


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line: dict[str, object] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            **_content(record),
        }
        if (identifier := request_id.get()) is not None:
            line["request_id"] = identifier
        if record.exc_info and record.exc_info[1]:
            line |= _trace(record.exc_info[1])
        return json.dumps(line, default=str)


def _content(record: logging.LogRecord) -> dict[str, object]:
    if record.name.partition(".")[0] in ("dehum", "uvicorn"):
        # The template alone: what would be filled into it may be a path with a token.
        return {"event": str(record.msg).strip(), **getattr(record, "fields", {})}
    return {"event": "library message", "logger": record.name, "line": record.lineno}


def _trace(error: BaseException) -> dict[str, object]:
    frames = [
        f"{'/'.join(PurePath(frame.f_code.co_filename).parts[-2:])}:{line}"
        for frame, line in traceback.walk_tb(error.__traceback__)
    ]
    return {"error": type(error).__name__, "trace": frames}
