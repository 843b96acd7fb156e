"""A stream over a WebSocket: one answer for each message, in order, and nothing unasked."""

import asyncio
from typing import NamedTuple

import orjson
from fastapi import APIRouter, WebSocket

from dehum.errors import DehumError, OptionError
from dehum.server import logs
from dehum.server.live import answers, chunks
from dehum.server.live.access import Role, admit
from dehum.server.live.errors import NoStreamError
from dehum.server.live.hub import Hub, hub_of
from dehum.server.live.session import Card
from dehum.server.problems import RETRY_AFTER_S, problem_for

router = APIRouter()

_DONE, _FAILED, _GONE = 1000, 1011, 4404  # close codes
_ACTIONS = ("state", "close")


class _Reply(NamedTuple):
    message: str | bytes
    close_code: int | None = None


@router.websocket("/v1/streams/{id}/ws")
async def stream_socket(socket: WebSocket) -> None:
    hub = hub_of(socket)
    card, _ = await admit(socket, Role.SENDER)
    with hub.sockets.take():
        await socket.accept()
        try:
            await _converse(socket, hub, card)
        except TimeoutError:  # the peer has stopped reading; its stream waits for another socket
            return
        except RuntimeError:
            if not hub.draining.is_set():  # else the server closed the socket under an answer
                raise


async def _converse(socket: WebSocket, hub: Hub, card: Card) -> None:
    while reply := await _next_reply(socket, hub, card):
        kind = "text" if isinstance(reply.message, str) else "bytes"
        async with asyncio.timeout(hub.settings.upload_idle_s):
            await socket.send({"type": "websocket.send", kind: reply.message})
            if reply.close_code:
                await socket.close(reply.close_code)
                return


async def _next_reply(socket: WebSocket, hub: Hub, card: Card) -> _Reply | None:
    """Wait for a message and answer it. None means that the peer has left."""
    while True:
        try:
            async with asyncio.timeout(hub.settings.stream_idle_s):
                message = await socket.receive()
            break
        except TimeoutError:
            if reply := await _expired(hub, card):
                return reply
    if message["type"] == "websocket.disconnect":
        return None
    frame = message.get("bytes")
    return await hub.chunks.run(_answer, hub, card, message["text"] if frame is None else frame)


async def _expired(hub: Hub, card: Card) -> _Reply | None:
    """A silent socket is kept while its stream is fed in some other way."""
    try:
        await hub.look(card.id)
    except NoStreamError as error:
        return _problem(error, _GONE)
    except DehumError:
        pass
    return None


def _answer(hub: Hub, card: Card, message: str | bytes) -> _Reply:
    try:
        if isinstance(message, str):
            return _answer_text(hub, card, message)
        seq, block = chunks.from_frame(message, card, hub.settings)
        return _Reply(answers.entry_frame(hub.put(card, seq, block)))
    except NoStreamError as error:
        return _problem(error, _GONE)
    except DehumError as error:
        return _problem(error)
    except Exception as error:
        logs.failure("chunk failed", error)
        return _problem(error, _FAILED)


def _answer_text(hub: Hub, card: Card, message: str) -> _Reply:
    document = chunks.parse_json(message.encode(), hub.settings)
    if "action" not in document:
        seq, block = chunks.from_document(document, None, card, hub.settings)
        return _Reply(answers.entry_json(hub.put(card, seq, block)).decode())
    if document == {"action": "state"}:
        return _Reply(answers.state_json(*hub.store.look(card.id)).decode())
    if document == {"action": "close"}:
        return _Reply(answers.entry_json(hub.close(card)).decode(), _DONE)
    raise OptionError(
        "`action` is `state` or `close`, in a message of its own.",
        option="action",
        choices=_ACTIONS,
    )


def _problem(error: Exception, close_code: int | None = None) -> _Reply:
    status, problem = problem_for(error)
    if status == 503:
        problem["retry_after_s"] = RETRY_AFTER_S
    return _Reply(orjson.dumps(problem).decode(), close_code)
