"""Every failure as an RFC 9457 problem, by one table from exception to status."""

import errno
import json
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.responses import Response

from dehum.errors import BusyError, DehumError, LimitError, UnknownFormatError
from dehum.server import logs

MEDIA_TYPE = "application/problem+json"

RETRY_AFTER_S = 2
"""Most jobs take well under this, so there is likely to be room again by then."""

_STATUS: dict[type[DehumError], int] = {
    UnknownFormatError: 415,
    LimitError: 413,
    BusyError: 503,
    DehumError: 422,
}

_MEANINGS = {
    400: "The request is malformed.",
    401: "A valid key is needed.",
    403: "The page's origin, or the token, does not allow this.",
    404: "There is no such thing.",
    406: "Nothing that `Accept` lists can be written.",
    408: "The upload stood still for too long.",
    409: "The request does not fit the present state.",
    413: "The input is over a limit; trying again will not help.",
    415: "The format or the content encoding is unknown.",
    422: "An option is wrong or missing, or the input is damaged.",
    429: "Too many are open; see `Retry-After`.",
    503: "There is no room for the work just now; see `Retry-After`.",
}

_DISK_FULL = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}
_OUT_OF_RESOURCES = {errno.EMFILE, errno.ENFILE, errno.ENOMEM}


class Problem(BaseModel):
    """Why a request was refused (RFC 9457)."""

    type: str = Field(examples=["about:blank"])
    title: str = Field(examples=["Unprocessable Entity"])
    status: int = Field(examples=[422])
    detail: str = Field(
        description="The bad value, the limit and the remedy.",
        examples=["The file does not give its sampling rate. Give it as `fs`, such as fs=500."],
    )
    option: str | None = Field(None, description="The option that settles it.", examples=["fs"])
    choices: list[str] = Field([], description="Values that the option could take.")
    request_id: str | None = Field(None, description="Finds the request in the server's log.")


class Refusal(DehumError):
    """A refusal whose cause lies in HTTP itself. `members` are added to its problem."""

    def __init__(
        self,
        status: int,
        detail: str,
        *,
        option: str | None = None,
        choices: Sequence[str] = (),
        headers: Mapping[str, str] | None = None,
        **members: object,
    ) -> None:
        super().__init__(detail, option=option, choices=choices)
        self.status = status
        self.headers = dict(headers or {})
        self.members = members


def problem_for(error: BaseException) -> tuple[int, dict[str, Any]]:
    """Return the status and the problem document that tell a client of `error`."""
    refusal = _as_refusal(error)
    problem = {
        "type": "about:blank",
        "title": HTTPStatus(refusal.status).phrase,
        "status": refusal.status,
        "detail": _well_formed(refusal.detail),
        "option": refusal.option and _well_formed(refusal.option),
        "choices": [_well_formed(choice) for choice in refusal.choices] or None,
        "request_id": logs.request_id.get(),
        **refusal.members,
    }
    return refusal.status, {name: value for name, value in problem.items() if value is not None}


def problem_response(error: BaseException) -> Response:
    """Return the whole answer to a request that failed with `error`."""
    refusal = _as_refusal(error)
    status, problem = problem_for(refusal)
    retry = {"Retry-After": str(RETRY_AFTER_S)} if status in (429, 503) else {}
    body = json.dumps(problem, ensure_ascii=False) + "\n"
    return Response(body, status, retry | refusal.headers, MEDIA_TYPE)


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Describe problem answers for a route's `responses`."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {
        status: {
            "description": _MEANINGS.get(status, HTTPStatus(status).description),
            "content": content,
        }
        for status in statuses
    }


def _as_refusal(error: BaseException) -> Refusal:
    match error:
        case Refusal():
            return error
        case DehumError():
            status = next(_STATUS[kind] for kind in type(error).__mro__ if kind in _STATUS)
            return Refusal(status, error.detail, option=error.option, choices=error.choices)
        case HTTPException(__cause__=DehumError() as cause):
            return _as_refusal(cause)  # FastAPI wraps whatever reading a body raises
        case HTTPException():
            return _from_router(error)
        case RequestValidationError():
            return _from_validation(error)
        case OSError() if error.errno in _DISK_FULL:
            return Refusal(503, "The server's scratch disk is full. Try again later.")
        case MemoryError():
            return Refusal(503, "The server is out of memory. Try again later.")
        case OSError() if error.errno in _OUT_OF_RESOURCES:
            return Refusal(503, "The server is out of memory or open files. Try again later.")
    return Refusal(500, "dehum failed, through no fault of the request. Its log has the details.")


def _from_router(error: HTTPException) -> Refusal:
    allowed = (error.headers or {}).get("Allow", "another method")
    details = {
        404: "There is nothing at this path. /docs lists the routes.",
        405: f"This path does not take that method. Use {allowed}.",
    }
    detail = details.get(error.status_code, error.detail)
    return Refusal(error.status_code, detail, headers=error.headers)


def _from_validation(error: RequestValidationError) -> Refusal:
    fault = error.errors()[0]
    source, *place = fault["loc"]
    name = place[0] if place and isinstance(place[0], str) else None
    subject = f"`{name:.80}`" if name else f"The {source}"
    if fault["type"] == "missing":
        return Refusal(422, f"{subject} is required: give it a value.", option=name)
    reason = fault["msg"].replace("Input should", "it should")
    return Refusal(422, f"{subject} cannot be {fault.get('input')!r:.80}: {reason}.", option=name)


def _well_formed(text: str) -> str:
    """Replace lone surrogates, which a name from a damaged file may hold and UTF-8 cannot."""
    return text.encode(errors="replace").decode()
