"""Writing so that a failure or a kill at any moment leaves whole files."""

import contextlib
import errno
import os
import secrets
from collections.abc import Iterator
from pathlib import Path

from lowfilt_study.errors import RunError

_REMEDIES = {
    errno.ENOSPC: "Free some space",
    errno.EDQUOT: "Free some space",
    errno.EFBIG: "Raise the limit on file size",
}


@contextlib.contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn the system's refusals into a message."""
    try:
        yield
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "Choose a place that you can write to")
        raise RunError(
            f"cannot write to {path}: {error.strerror or error}. {remedy}, and run the command "
            "again. What was already there is unharmed."
        ) from error


def write_durably(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file that takes the place of `path` once the block ends well."""
    partial = path.with_name(f".{secrets.token_hex(6)}.partial")
    with writing_to(path):
        try:
            yield partial
            partial.replace(path)
        finally:
            with contextlib.suppress(OSError):
                partial.unlink()


def replace_file(path: Path, content: bytes) -> None:
    with replacing(path) as partial:
        partial.write_bytes(content)
