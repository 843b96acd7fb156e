"""Bytes to recordings and back: one module for each format, and one registry."""

from dehum.formats.base import Output, Part, ReadOptions
from dehum.formats.registry import OUTPUT_FORMATS, read, warm_up, write

__all__ = ["OUTPUT_FORMATS", "Output", "Part", "ReadOptions", "read", "warm_up", "write"]
