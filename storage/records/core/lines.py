"""Turn the bytes of a text file into lines."""

import unicodedata

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.table import Notes
from gilgai.storage.text import decode

_BINARY_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x89HDF", b"%PDF")


def decode_lines(content: bytes, notes: Notes, plain: bool = True) -> list[str]:
    if content.startswith(_BINARY_SIGNATURES):
        raise StorageError("this is not a text file. Unpack it, or save its table as CSV.")
    text, encoding = decode(content)
    if encoding == "cp1252":
        notes.add("The text is not UTF-8, and was read as Windows-1252.")
    text = plain_text(text) if plain else text.replace("\ufeff", "")
    text = text.removesuffix("\x1a")  # the end-of-file mark of DOS
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    # A spreadsheet may save a million empty rows below its table.
    if (end := text.find("\n", len(text.rstrip(" \t,;\n")))) >= 0:
        text = text[: end + 1]
    # str.splitlines also breaks at form feeds, which would put line numbers out.
    return text.split("\n")


def plain_text(text: str) -> str:
    """Replace superscripts, no-break spaces, typographic minus signs and the like."""
    if text.isascii():
        return text
    text = unicodedata.normalize("NFKC", text.replace("\N{MASCULINE ORDINAL INDICATOR}", "°"))
    return text.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-").replace("\ufeff", "")
