"""The choice of an output format by the `Accept` header."""

from dehum.formats import OUTPUT_FORMATS
from dehum.server.problems import Refusal

_ANY = {"*", "*/*", "application/*", "application/octet-stream"}
"""Ranges that leave the format as it came."""

_OTHER_NAMES = {
    "text/*": "csv",
    "audio/*": "wav",
    "audio/wave": "wav",
    "audio/x-wav": "wav",
    "application/ndjson": "ndjson",
    "application/jsonl": "ndjson",
}


def accepted_format(accept: str) -> str | None:
    """Return the format that `accept` prefers, or None if any will do."""
    ranges = [_weighed(item) for item in accept.lower().split(",") if item.strip()]
    by_type = {_bare(media): name for name, media in reversed(OUTPUT_FORMATS.items())}
    # The heaviest wins; among equals a named type wins over a wildcard, and then the first.
    for media, weight in sorted(ranges, key=lambda item: (-item[1], item[0] in _ANY)):
        if weight > 0 and media in _ANY:
            return None
        if weight > 0 and (name := by_type.get(media) or _OTHER_NAMES.get(media)):
            return name
    if not ranges:
        return None
    raise Refusal(
        406,
        f"No format fits `Accept: {accept:.80}`. Give `format`, or accept */* or one of: "
        f"{', '.join(sorted(by_type))}.",
        option="format",
        choices=list(OUTPUT_FORMATS),
    )


def _bare(media_type: str) -> str:
    return media_type.partition(";")[0].strip().lower()


def _weighed(item: str) -> tuple[str, float]:
    for parameter in item.split(";")[1:]:
        name, _, value = parameter.partition("=")
        if name.strip() == "q" and value.strip().replace(".", "", 1).isdecimal():
            return _bare(item), float(value)
    return _bare(item), 1.0
