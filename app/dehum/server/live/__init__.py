"""Live streams over HTTP, WebSocket and server-sent events."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import APIRouter, FastAPI

from dehum.server.live import events, routes, sockets
from dehum.server.live.hub import Hub

__all__ = ["router"]


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    app.state.hub = hub = Hub(app.state.service)
    tending = asyncio.create_task(hub.tend())
    try:
        yield
    finally:
        tending.cancel()
        hub.shut()


router = APIRouter(tags=["streams"], lifespan=_lifespan)
for _part in (routes, sockets, events):
    router.include_router(_part.router)
