"""Writing so that a failure or a kill at any moment leaves whole files."""

import contextlib
import errno
import os
from collections.abc import Iterator
from pathlib import Path

from lowfilt_study.errors import RunError

_REMEDIES = {
    errno.ENOSPC: "Free some space",
    errno.EDQUOT: "Free some space",
    errno.EFBIG: "Raise the limit on file size",
}
_partials: set[Path] = set()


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
def replacing(path: Path, partial: Path | None = None) -> Iterator[Path]:
    """A temporary file that takes the place of `path` once the block ends well."""
    partial = partial or path.with_name(f".{os.urandom(6).hex()}.partial")
    with writing_to(path):
        try:
            _partials.add(partial)
            yield partial
            partial.replace(path)
        finally:
            with contextlib.suppress(OSError):
                partial.unlink()
            _partials.discard(partial)


def discard_partials() -> None:
    """For a program that is about to end without unwinding."""
    for partial in list(_partials):
        with contextlib.suppress(OSError):
            partial.unlink()


def replace_file(path: Path, content: bytes) -> None:
    with replacing(path) as partial:
        partial.write_bytes(content)
