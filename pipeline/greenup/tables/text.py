"""Decode text files, whatever editor or spreadsheet saved them."""

import codecs

from greenup.errors import GreenupError
from greenup.files import Location

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Location) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise GreenupError(f"{path} does not exist; check the path") from None
    except OSError as error:
        raise GreenupError(
            f"{path} cannot be read ({error.strerror}); give a readable file"
        ) from None


def read_text(path: Location) -> str:
    return decode(read_bytes(path), str(path))


def decode(raw: bytes, name: str) -> str:
    """Unicode text with plain line ends. What is not Unicode is taken as Windows-1252."""
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and raw[:200].count(0) > len(raw[:200]) // 3:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = "\0" if encoding else raw.decode("cp1252", "replace")
    if "\0" in text:
        raise GreenupError(
            f"{name} is not a text file, or is cut short; save it again as UTF-8 text"
        )
    text = text.replace("\ufeff", "").replace("\u00a0", " ").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
