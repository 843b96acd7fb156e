"""Excel workbooks (xlsx)."""

import re

from dehum.formats.base import Format
from dehum.formats.xlsx.reader import TITLE, read
from dehum.formats.xlsx.writer import MEDIA_TYPE, write

_FIRST_MEMBER = re.compile(
    rb"PK\x03\x04.{26}(?:\[Content_Types\]\.xml|_rels/|docProps/|xl/)", re.DOTALL
)

FORMAT = Format(
    "xlsx", TITLE, lambda head: bool(_FIRST_MEMBER.match(head)), read, write, MEDIA_TYPE
)
