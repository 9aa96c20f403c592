"""The one layer that turns a file into UTF-8 with plain line ends."""

import codecs
import re
import unicodedata
from dataclasses import dataclass, field
from io import BufferedReader
from pathlib import Path

from bnp_ecology.errors import DataError, option

MAX_FILE_BYTES = 32 * 2**30
MAX_LINE_BYTES = 2**20
_PROBE_BYTES = 4 * MAX_LINE_BYTES
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_FENCE = re.compile(rb"^ {0,3}(?:```|~~~)[`~]*[ \w]*$", re.MULTILINE)
_RULE = re.compile(rb"^\|? *:?-{2,}:? *(?:\| *:?-{2,}:? *)+\|? *$", re.MULTILINE)
_OTHER_KINDS = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls). Save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed, or an R data file. Unpack it, or export it with write.csv",
    b"%PDF": "a PDF. Export the table as CSV",
    b"\x89HDF": "a netCDF file, such as a saved fit. Give the file of histories",
}


@dataclass
class Text:
    content: bytes
    notes: list[str] = field(default_factory=list)

    def first_lines(self, most: int) -> list[str]:
        lines = self.content[:_PROBE_BYTES].split(b"\n", most)
        whole = len(lines) <= most and len(self.content) <= _PROBE_BYTES
        return [line.decode() for line in (lines if whole else lines[:-1])]

    def line_of(self, offset: int) -> int:
        return self.content.count(b"\n", 0, offset) + 1


def open_file(path: Path) -> BufferedReader:
    try:
        if (size := path.stat().st_size) > MAX_FILE_BYTES:
            raise DataError(
                f"it has {size / 2**30:,.0f} GiB, and the limit is {MAX_FILE_BYTES // 2**30} GiB."
            )
        return path.open("rb")
    except OSError as error:
        raise DataError(f"it cannot be read: {error.strerror}. Check the path.") from None


def read_text(file: BufferedReader, encoding: str | None) -> Text:
    start = file.read(_PROBE_BYTES)
    for signature, kind in _OTHER_KINDS.items():
        if start.startswith(signature):
            raise DataError(f"this seems to be {kind}.")
    encoding = encoding or _marked_encoding(start)
    # The start is checked alone, so that a file with no end is refused before it fills the memory.
    _check_line_lengths(start.replace(b"\r", b"\n"))
    notes: list[str] = []
    content = _as_utf8(start + file.read() if len(start) == _PROBE_BYTES else start, encoding, notes)
    content = content.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in content:
        raise DataError(
            f"this is not a text file. Save it as CSV or .xlsx, or give its {option('encoding')}."
        )
    content = _without_markdown(content)
    if not content or content.isspace():
        raise DataError("the file is empty.")
    _check_line_lengths(content)
    return Text(content, notes)


def _without_markdown(content: bytes) -> bytes:
    """Blanks the fences around a pasted table, and the rule under its header. Lines keep their numbers."""
    start = content[:10_000]
    if _FENCE.search(start):
        content = _FENCE.sub(b"", content)
    return _RULE.sub(b"", content, count=1) if b"|" in start and _RULE.search(start) else content


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Text in UTF-16 has a zero in every other byte, with or without a mark.
    even, odd = start[:400:2], start[1:400:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) > 0 and others.count(0) < 0.1 * len(others):
            return encoding
    return None


def _as_utf8(raw: bytes, encoding: str | None, notes: list[str]) -> bytes:
    if encoding is None and raw.isascii():
        return raw
    try:
        # One spelling for each accented letter, so that names that look the same are the same.
        return unicodedata.normalize("NFC", raw.decode(encoding or "utf-8")).encode()
    except LookupError:
        raise DataError(f"{encoding!r} is not a text encoding. Try utf-8, utf-16 or cp1252.") from None
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        # A file that is partly UTF-8 is damaged, or is in some other encoding than Windows-1252.
        if encoding is not None or not raw.decode(errors="ignore").isascii():
            raise DataError(
                f"row {line}: this is not {encoding or 'UTF-8'} text. Give the file's {option('encoding')}."
            ) from None
    notes.append(
        f"The file is not UTF-8, and was read as Windows-1252. "
        f"If names look wrong, give {option('encoding')}."
    )
    return _as_utf8(raw, "cp1252", notes)


def _check_line_lengths(content: bytes) -> None:
    start = 0
    while len(content) - start > MAX_LINE_BYTES:
        end = content.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            line = content.count(b"\n", 0, start) + 1
            raise DataError(
                f"row {line}: it is longer than the limit of {MAX_LINE_BYTES:,} bytes. Is this a table?"
            )
        start = end + 1
