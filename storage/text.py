"""Turning the bytes of a user's file into text."""

import re
from typing import NamedTuple

import charset_normalizer

from gilgai.storage.errors import StorageError

_ENCODINGS = [
    *("ascii", "utf_8", "cp1252"),
    *("utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"),
]
# The library's usual limit of 0.2 suits prose. A table full of punctuation scores up to about 1,
# and UTF-16 that is read a byte at a time scores 4.
_MOST_MESS = 3
# The encodings are ranked on this one sample, which is the same for all of them. Each is still
# checked against the whole file.
_SAMPLE_BYTES = 4096


class Decoded(NamedTuple):
    text: str  # without a byte order mark
    encoding: str


def decode(content: bytes) -> Decoded:
    """From UTF-8, UTF-16, UTF-32 or Windows-1252."""
    matches = charset_normalizer.from_bytes(
        content,
        cp_isolation=_ENCODINGS,
        threshold=_MOST_MESS,
        steps=1,
        chunk_size=_SAMPLE_BYTES,
        preemptive_behaviour=False,  # a comment such as "coding: 2" declares nothing
    )
    # They are ranked as prose, in which many minus signs look worse than their bytes as letters.
    match = min(matches, key=lambda each: each.encoding != "utf_8", default=None)
    text = str(match or "")
    # Almost any bytes are valid UTF-16, but then hold none of the ASCII that a table or a job has.
    if match is None or "\0" in text or (text and not re.search(r"[\t-~]", text)):
        raise StorageError(
            "this is not a text file in UTF-8, UTF-16 or Windows-1252. Unpack it, or save it as "
            "UTF-8 text."
        )
    return Decoded(text, match.encoding)
