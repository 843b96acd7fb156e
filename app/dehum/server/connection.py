"""An HTTP connection that a stalled or boundless client cannot hold for ever.

These faults lie below ASGI, where no middleware sees them: a request head that never ends, and an
answer that is never read.
"""

import asyncio
from http import HTTPStatus
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from dehum.server.problems import MEDIA_TYPE, Refusal, problem_response

_MAX_HEAD_BYTES = 1 << 17
"""Twice the longest URL that the parser takes."""


class Connection(HttpToolsProtocol):
    """uvicorn's protocol with a watchdog, which cuts off a client after `idle_s` to twice that."""

    def __init__(self, *, idle_s: float, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._idle_s = idle_s
        self._head_bytes: int | None = 0
        self._progress = 0
        self._last_seen: tuple[int, int] | None = None
        self._watchdog = self.loop.call_later(idle_s, self._look)

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._last_seen = (0, 0)

    def connection_lost(self, exc: Exception | None) -> None:
        self._watchdog.cancel()
        super().connection_lost(exc)

    def handle_websocket_upgrade(self) -> None:
        self._watchdog.cancel()  # a socket has its pings
        super().handle_websocket_upgrade()

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        if self._head_bytes is not None and not self.transport.is_closing():
            if self._head_bytes > _MAX_HEAD_BYTES:
                self._refuse(431, f"The request's head is over {_MAX_HEAD_BYTES:,} bytes.")
            self._head_bytes += len(data)

    def on_message_begin(self) -> None:
        self._head_bytes = 0
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        self._progress += 1
        super().on_headers_complete()

    def resume_writing(self) -> None:
        self._progress += 1
        super().resume_writing()

    def send_400_response(self, msg: str) -> None:
        self._refuse(400, "The request is not valid HTTP, or its URL is over 64 KiB.")

    def _refuse(self, status: int, detail: str) -> None:
        if self.cycle is None or self.cycle.response_complete or not self.cycle.response_started:
            body = problem_response(Refusal(status, detail)).body
            head = (
                f"HTTP/1.1 {status} {HTTPStatus(status).phrase}\r\ncontent-type: {MEDIA_TYPE}\r\n"
                f"content-length: {len(body)}\r\nconnection: close\r\n\r\n"
            )
            self.transport.write(head.encode() + body)
        self.transport.close()

    def _look(self) -> None:
        unsent_bytes = self.transport.get_write_buffer_size()
        awaits_client = unsent_bytes > 0 or self.cycle is None or self.cycle.response_complete
        seen = (self._progress, unsent_bytes) if awaits_client else None
        if seen is not None and seen == self._last_seen:
            self.transport.abort()
            return
        self._last_seen = seen
        self._watchdog = self.loop.call_later(self._idle_s, self._look)
