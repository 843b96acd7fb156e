"""A stream over HTTP: open it, put chunks, ask where it stands, close it, forget it."""

from typing import Annotated

import orjson
from fastapi import APIRouter, Path, Request
from starlette.responses import Response

from dehum.server.access import require_key
from dehum.server.body import json_object, read_body
from dehum.server.live import answers, chunks, schemas
from dehum.server.live.access import Role, admit
from dehum.server.live.hub import Hub, hub_of
from dehum.server.live.session import Card

router = APIRouter()

_JSON, _BINARY = "application/json", "application/octet-stream"

Seq = Annotated[int, Path(ge=0, le=chunks.MAX_SEQ, description="The chunk's number, from 0.")]


@router.post("/v1/streams", status_code=201, **schemas.OPEN)
async def open_stream(request: Request) -> Response:
    """Open a stream. It lasts until it is closed, or has been idle for `DEHUM_STREAM_IDLE_S`."""
    hub, owner = hub_of(request), await require_key(request)
    card, position = await hub.openings.run(hub.open, await json_object(request), owner)
    body = answers.state_json(card, position, **answers.tokens(card))
    return Response(body, 201, {"Location": f"/v1/streams/{card.id}"}, _JSON)


@router.put("/v1/streams/{id}/chunks/{seq}", **schemas.CHUNK)
async def put_chunk(request: Request, seq: Seq) -> Response:
    """Clean the next chunk. A recent one sent again gets the same answer, and changes nothing."""
    hub, (card, _) = hub_of(request), await admit(request, Role.SENDER)
    body = await read_body(request, "max_chunk_bytes")
    binary = request.headers.get("content-type", "").lower().startswith(_BINARY)
    return await hub.chunks.run(_put_frame if binary else _put_json, hub, card, seq, body)


@router.get("/v1/streams/{id}", **schemas.STATE)
async def get_stream(request: Request) -> Response:
    """Tell where a stream stands, and its status."""
    return Response(answers.state_json(*await admit(request, Role.VIEWER)), media_type=_JSON)


@router.get("/v1/streams/{id}/tokens", **schemas.TOKENS)
async def get_stream_tokens(request: Request) -> Response:
    """Give a stream's tokens again, to the key that opened it."""
    card, _ = await admit(request, Role.OWNER)
    return Response(orjson.dumps(answers.tokens(card)), media_type=_JSON)


@router.post("/v1/streams/{id}/close", **schemas.CLOSE)
async def close_stream(request: Request) -> Response:
    """Get the samples that were held back, and the report. Closing again gives the same."""
    hub, (card, _) = hub_of(request), await admit(request, Role.SENDER)
    body = await hub.chunks.run(lambda: answers.entry_json(hub.close(card)))
    return Response(body, media_type=_JSON)


@router.delete("/v1/streams/{id}", status_code=204, **schemas.DELETE)
async def delete_stream(request: Request) -> Response:
    """Forget a stream and its samples at once, open or closed."""
    hub, (card, _) = hub_of(request), await admit(request, Role.SENDER)
    await hub.chunks.run(hub.store.delete, card.id)
    return Response(status_code=204)


def _put_json(hub: Hub, card: Card, seq: int, body: bytes) -> Response:
    document = chunks.parse_json(body, hub.settings)
    _, block = chunks.from_document(document, seq, card, hub.settings)
    return Response(answers.entry_json(hub.put(card, seq, block)), media_type=_JSON)


def _put_frame(hub: Hub, card: Card, seq: int, body: bytes) -> Response:
    _, block = chunks.from_frame(body, card, hub.settings, seq)
    return Response(answers.entry_frame(hub.put(card, seq, block)), media_type=_BINARY)
