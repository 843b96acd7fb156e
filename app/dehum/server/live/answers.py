"""What a stream sends back, as JSON and as binary frames."""

import struct
from typing import Any

import numpy as np
import orjson

from dehum.server.live.access import Role, token_for
from dehum.server.live.fhir import sampled_data
from dehum.server.live.session import Card, Entry, Position

_FRAME_HEAD = struct.Struct("<QQ")  # seq, start


def entry_json(entry: Entry, *, raw: bool = False, fhir_of: Card | None = None) -> bytes:
    """Write the answer to a chunk or to the close. NaN becomes null."""
    answer: dict[str, Any] = {
        "seq": entry.seq,
        "start": entry.rows.start,
        "samples": entry.rows.samples,
        "status": orjson.Fragment(entry.status),
    }
    if fhir_of:
        answer["samples"] = sampled_data(entry.rows.samples, fhir_of)
    if raw:
        answer["raw"] = entry.rows.raw
    if entry.report:
        answer["report"] = orjson.Fragment(entry.report)
    return orjson.dumps(answer, option=orjson.OPT_SERIALIZE_NUMPY, default=np.ndarray.tolist)


def entry_frame(entry: Entry) -> bytes:
    samples = entry.rows.samples.astype("<f8", copy=False)
    return _FRAME_HEAD.pack(entry.seq, entry.rows.start) + samples.tobytes()


def state_json(card: Card, position: Position, **more: str) -> bytes:
    return orjson.dumps(
        {
            "id": card.id,
            "fs": card.fs,
            "channels": card.channels,
            "unit": card.unit,
            "method": card.method,
            "delay_samples": card.delay_samples,
            "next_seq": position.next_seq,
            "samples_in": position.samples_in,
            "samples_out": position.samples_out,
            "closed": position.closed,
            "status": orjson.Fragment(position.status),
            **more,
        }
    )


def tokens(card: Card) -> dict[str, str]:
    return {
        "sender_token": token_for(card, Role.SENDER),
        "viewer_token": token_for(card, Role.VIEWER),
    }
