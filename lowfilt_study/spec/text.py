"""From a file's bytes to clean text, however an editor saved it."""

import codecs
import re
import unicodedata
from pathlib import Path

from lowfilt_study.spec import limits
from lowfilt_study.spec.nodes import refusal

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ODD_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000]")
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")


def read_text(path: str) -> str:
    try:
        with Path(path).open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise refusal(
            path,
            f"cannot read the spec ({reason})",
            "Give the path of a YAML file; `lowfilt example` lists some to start from",
        ) from None
    if len(data) > limits.FILE_BYTES:
        raise refusal(
            path,
            f"the file is larger than {limits.FILE_BYTES // 1024} KiB, the limit for a spec",
            "Check that this is the spec and not a data file",
        )
    encoding = _encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise refusal(
            f"{path}:{line}",
            f"the byte 0x{data[error.start]:02x} is not valid {encoding.upper()} text",
            "Save the file as UTF-8",
        ) from None


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # A spec is largely ASCII, which UTF-16 pads with a zero byte on one side.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def visible(text: str) -> str:
    """The text without the differences that nobody can see."""
    return unicodedata.normalize("NFC", _ODD_SPACES.sub(" ", _INVISIBLE.sub("", text)))


def clean_yaml(text: str) -> str:
    """Text that PyYAML reads as it looks, line for line."""
    lines = re.split("\r{0,2}\n|\r", visible(text).rstrip("\x1a"))
    return "\n".join(map(_without_inner_tabs, lines))


def _without_inner_tabs(line: str) -> str:
    # PyYAML rejects tabs between values. Those that indent are ambiguous, and stay to be refused.
    content = line.lstrip(" \t")
    indent = "" if content[:1] in ("", "#") and "\t" in line else line[: len(line) - len(content)]
    return indent + content.replace("\t", " ").rstrip(" ")
