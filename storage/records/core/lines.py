"""Turn the bytes of a text file into lines."""

import codecs
import unicodedata

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.table import Notes

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x89HDF", b"%PDF")
_NOT_TEXT = "this is not a text file. Unpack it, or save its table as CSV."


def decode_lines(content: bytes, notes: Notes, plain: bool = True) -> list[str]:
    if content.startswith(_BINARY_SIGNATURES):
        raise StorageError(_NOT_TEXT)
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise StorageError(f"its {encoding} text is damaged. Save it again as UTF-8.") from None
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        notes.add("The text is not UTF-8, and was read as Windows-1252.")
    if "\0" in text:
        raise StorageError(_NOT_TEXT)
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


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    head = content[:400]
    if head[1::2].count(0) > 0.4 * len(head):
        return "utf-16-le"
    if head[::2].count(0) > 0.4 * len(head):
        return "utf-16-be"
    return "utf-8"
