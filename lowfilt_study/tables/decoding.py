"""From a file's bytes to text whose lines all end in a line feed."""

import bz2
import codecs
import lzma
import re
import zlib
from functools import partial
from typing import Any, NamedTuple

from lowfilt_study.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_DECOMPRESSORS: dict[bytes, Any] = {
    rb"\x1f\x8b": partial(zlib.decompressobj, zlib.MAX_WBITS + 16),
    rb"BZh\d1AY&SY": bz2.BZ2Decompressor,
    rb"\xfd7zXZ\0": lzma.LZMADecompressor,
}
MOST_UNPACKED, _BLOCK = 2**30, 2**16
_PAST_PADDING = re.compile(rb"[^\0\s]|\Z")
_BINARY_FORMATS = {
    b"PK\x03\x04": "an xlsx or ods workbook, or a zip archive",
    b"\xd0\xcf\x11\xe0": "an xls workbook",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy file",
    b"PAR1\x15": "a Parquet file",
    b"%PDF-": "a PDF document",
}


class Decoded(NamedTuple):
    text: str
    code_page_guessed: bool


def decode(data: bytes, source: str, encoding: str | None) -> Decoded:
    """Decode a table, or say why it is not text."""
    data = _unpacked(data, source)
    for signature, kind in _BINARY_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"{source} is {kind}, not a text table. Save the table as CSV.")
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    guessed = False
    try:
        text = data.decode(known or "utf-8")
    except UnicodeError as error:
        if known:
            raise _undecodable(data, source, known, error) from None
        # Digits and delimiters are the same in every Windows code page, so a wrong guess can
        # only garble a name, and that is reported as a missing column.
        text, guessed = data.decode("cp1252", errors="replace"), True
    # Old Windows programs end a file with Ctrl-Z.
    text = _with_line_feeds(text.lstrip("\ufeff").removesuffix("\x1a"))
    if (position := text.find("\0")) >= 0:
        line = text.count("\n", 0, position) + 1
        raise InputError(
            f"{source}, line {line}: a zero byte, so this is a binary or damaged file, not a text "
            "table. Save the table as CSV or, if it is text, give its --encoding."
        )
    return Decoded(text, guessed)


def _unpacked(data: bytes, source: str) -> bytes:
    """Stream by stream: the libraries' own functions drop whatever follows padding or damage."""
    start = next((make for mark, make in _DECOMPRESSORS.items() if re.match(mark, data)), None)
    if start is None:
        return data
    parts, room, position, stream = [], MOST_UNPACKED, 0, start()
    try:
        while position < len(data):
            stream, block = start() if stream.eof else stream, data[position : position + _BLOCK]
            parts.append(stream.decompress(block, room + 1))
            if (room := room - len(parts[-1])) < 0:
                raise InputError(
                    f"{source} unpacks to more than {MOST_UNPACKED / 2**30:g} GiB, the limit. If "
                    "it is a table that your memory can hold, unpack it first."
                )
            position += len(block) - len(stream.unused_data)
            if stream.eof:
                position = next(_PAST_PADDING.finditer(data, position)).start()
        if not stream.eof:
            raise EOFError("it ends within a stream")
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        raise InputError(
            f"{source} is compressed, but cut off or damaged ({error}). Copy it again."
        ) from None
    return b"".join(parts)


def _with_line_feeds(text: str) -> str:
    if "\r" not in text:
        return text
    # Python's csv module writes CR CR LF on Windows when a file is opened carelessly.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_utf16(data: bytes) -> str | None:
    """In UTF-16 every digit has a zero byte, always on the same side."""
    sample = data[:4096]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) <= max(len(sample) // 8, 4 * min(even, odd)):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _undecodable(data: bytes, source: str, encoding: str, error: UnicodeError) -> InputError:
    place, culprit = source, "the file"
    if isinstance(error, UnicodeDecodeError):
        before = data[: error.start].decode(encoding, errors="replace")
        line = _with_line_feeds(before).count("\n") + 1
        place, culprit = f"{source}, line {line}", f"the byte 0x{data[error.start]:02x}"
    return InputError(
        f"{place}: {culprit} is not valid {encoding}. The file is binary or damaged, or needs "
        "another --encoding."
    )
