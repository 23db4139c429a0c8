"""Turns a file's bytes into text."""

import codecs
from collections.abc import Collection
from contextlib import suppress

from nextrun.errors import InvalidError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "mac_roman"),
    *("cp932", "gb18030", "cp949", "cp950"),
)


def decode(data: bytes, encoding: str | None = None, words: Collection[str] | None = None) -> str:
    """The text of `data`. A file that isn't Unicode is read in the code page that shows most of the expected `words`.

    Without `words` nothing can confirm a code page, so `encoding` must name it.
    """
    encoding = encoding or _unicode_form(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or words is None:
            line = data.count(b"\n", 0, error.start) + 1
            raise InvalidError(
                f"line {line} is not {encoding or 'UTF-8'} text: give the file's encoding, such as cp1252"
            ) from None
        text = _in_best_code_page(data, words)
    except (LookupError, ValueError):
        raise InvalidError(f"encoding: {encoding!r} is not a known text encoding") from None
    if "\0" in text:
        raise InvalidError("the file is neither text nor a workbook")
    # Joined files have a byte-order mark in the middle, and DOS programs end a file with Ctrl-Z.
    return text.replace("\ufeff", "").removesuffix("\x1a")


def _unicode_form(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 with no mark shows in the zero half of each digit and separator.
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if even or odd:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _in_best_code_page(data: bytes, words: Collection[str]) -> str:
    telling = [word.casefold() for word in words if not word.isascii()]
    best, most = data.decode("cp1252", errors="replace"), 0
    for code_page in _CODE_PAGES if telling else ():
        with suppress(UnicodeDecodeError):
            text = data.decode(code_page)
            folded = text.casefold()
            if (shown := sum(word in folded for word in telling)) > most:
                best, most = text, shown
    return best
