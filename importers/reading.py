"""What every reader shares: text in any encoding, and the words of its notes."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from isodso.reference.formats.errors import InputError
from isodso.reference.formats.files import decode
from isodso.reference.formats.text import counted, some

_MOST_NAMED = 5
_BINARY = {
    b"PK\x03\x04": "is a workbook or a zip archive, not text",
    b"\xd0\xcf\x11\xe0": "is an old or password-protected Excel file; save it as .xlsx or CSV",
    b"MATLAB ": "is a binary MAT-file, not text",
}
_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)


class Text(NamedTuple):
    """`content` has only \\n line ends. `guessed` says that its code page was assumed."""

    content: str
    guessed: bool


def text_of(content: bytes, encoding: str | None = None, *, code: bool = False) -> Text:
    """In `code`, a zero byte may end a line or stand in a comment, as old editors left them."""
    for magic, cause in _BINARY.items():
        if content.startswith(magic):
            raise InputError(cause)
    text, guessed = _decoded(content, encoding)
    # A byte-order mark can sit anywhere in joined files, and DOS ended a file with Ctrl-Z.
    text = re.sub(r"\r+\n|\r", "\n", text).replace("\ufeff", "").rstrip("\x1a\x00")
    if code:
        text = re.sub(r"(?<!\x00)\x00(?=[ \t]*\n)", "", text)
    elif "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(f"line {line}: holds a zero byte, so this is not a text file")
    if re.search("[\ud800-\udfff]", text):
        raise InputError("is not valid Unicode; save the file as UTF-8")
    return Text(unicodedata.normalize("NFC", text), guessed)


def _decoded(content: bytes, encoding: str | None) -> tuple[str, bool]:
    if content.startswith(_MARKS):
        return decode(content), False
    if encoding is not None:
        try:
            return content.decode(encoding), False
        except LookupError:
            raise InputError(f"unknown encoding {encoding!r}") from None
        except ValueError as error:
            raise InputError(f"is not {encoding} text: {error}") from None
    try:
        return decode(content), False
    except InputError:
        # Only the bytes that are not UTF-8: a name may be pasted in from another file.
        return re.sub("[\udc80-\udcff]", _western, content.decode(errors="surrogateescape")), True


def _western(escaped: re.Match[str]) -> str:
    # The five bytes that Windows-1252 lacks stay apart, so that different ids still differ.
    return escaped[0].encode(errors="surrogateescape").decode("cp1252", "backslashreplace")


def rounded(value: float, digits: int = 12) -> float:
    """Without the last bits that a change of units leaves behind."""
    return float(f"{value:.{digits}g}") + 0.0


def listed(names: Iterable[str]) -> str:
    return some([name[:80] for name in dict.fromkeys(names)], _MOST_NAMED)


def note(notes: list[str], names: Sequence[str], noun: str, what: str) -> None:
    """Add `what: 2 lines (a, b)` to the notes, unless there are no names."""
    if names:
        notes.append(f"{what}: {counted(len(names), noun)} ({listed(names)})")
