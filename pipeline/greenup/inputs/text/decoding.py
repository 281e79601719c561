"""Decode text files, whatever editor or spreadsheet saved them."""

import codecs
import re

from greenup.errors import GreenupError
from greenup.store.files import Location

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Location, most: int | None = None) -> bytes:
    try:
        if most and path.stat().st_size > most:
            raise GreenupError(
                f"{path} is over the limit of {most >> 20:,} MiB; split or shorten it"
            )
        return path.read_bytes()
    except FileNotFoundError:
        raise GreenupError(f"{path} does not exist; check the path") from None
    except OSError as error:
        raise GreenupError(
            f"{path} cannot be read ({error.strerror}); give a readable file"
        ) from None


def read_text(path: Location, most: int | None = None) -> str:
    return decode(read_bytes(path, most), str(path))


def decode(raw: bytes, name: str) -> str:
    """Unicode text with plain line ends."""
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and raw[:200].count(0) > len(raw[:200]) // 3:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = "\0" if encoding else _legacy(raw, name)
    if "\0" in text:
        raise GreenupError(
            f"{name} is not a text file, or is cut short; save it again as UTF-8 text"
        )
    text = text.replace("\ufeff", "").replace("\u00a0", " ").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _legacy(raw: bytes, name: str) -> str:
    """Western text, or UTF-8 with stray bytes of it. Other code pages cannot be told apart."""
    text = raw.decode("utf-8", "surrogateescape")
    if found := re.search(
        "[\udc80-\udcff]{3}|[\udc80-\udc9f].[\udc80-\udc9f].[\udc80-\udc9f]", text
    ):
        line = text.count("\n", 0, found.start()) + 1
        raise GreenupError(
            f"{name}, line {line} is in an unknown code page; save the file as UTF-8"
        )
    stray = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    return text.translate(stray)
