"""Finding, reading and replacing result folders.

New files are written to a staging folder, which one rename commits. They then move into place one
by one, and a reader prefers any that are still waiting. So the old results or the new are whole at
every moment.
"""

import contextlib
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from lowfilt_study.errors import InputError, RunError
from lowfilt_study.results import formats
from lowfilt_study.results.disk import write_durably, writing_to
from lowfilt_study.results.formats import ERRORS, FIGURE, RUN, TRACES
from lowfilt_study.results.record import Study

# In the output folder: locks and finished batches.
WORK = ".lowfilt"
_STAGING, _COMMITTED = ".lowfilt-staging", ".lowfilt-incoming"


def _current(folder: Path, name: str) -> Path:
    waiting = folder / _COMMITTED / name
    return waiting if waiting.exists() else folder / name


def find_studies(roots: Iterable[Path]) -> list[Path]:
    """Every result folder at or under the roots, once each."""
    found: dict[Path, Path] = {}
    for root in roots:
        if not root.is_dir():
            problem = "is a file" if root.exists() else "does not exist"
            raise InputError(f"{root} {problem}. Give a folder that `lowfilt run` wrote.")
        here = []
        for parent, children, _ in os.walk(root):
            children[:] = sorted(child for child in children if not child.startswith("."))
            if _holds_results(Path(parent)):
                here.append(Path(parent))
        if not here:
            raise InputError(
                f"{root} holds no results. Write some with `lowfilt run SPEC --out {root}`."
            )
        for folder in here:
            found.setdefault(folder.resolve(), folder)
    return list(found.values())


def _starts_with(file: Path, text: str) -> bool:
    try:
        with file.open("rb") as opened:
            return text.encode() in b"".join(opened.read(200).split())
    except OSError:
        return False


def _holds_results(folder: Path) -> bool:
    """Either file will do, so that a study with the other one damaged is reported, not skipped."""
    return _starts_with(_current(folder, ERRORS), "case,epsilon,filter,") or _starts_with(
        _current(folder, RUN), '{"format_version":'
    )


def read_study(folder: Path) -> Study:
    files = {}
    for name in (RUN, ERRORS, TRACES):
        try:
            files[name] = _current(folder, name).read_bytes()
        except OSError as error:
            if name != TRACES:
                raise InputError(
                    f"{folder / name}: {error.strerror}. Give a study's whole result folder, or "
                    "run its spec again."
                ) from None
    return formats.decode(files, lambda name: str(folder / name))


@contextlib.contextmanager
def reserving(out: Path, name: str) -> Iterator[Path]:
    """Hold OUT/name for one run. The system frees the lock however the run ends."""
    from filelock import FileLock, Timeout

    folder = out / name
    with writing_to(out):
        (out / WORK / "locks").mkdir(parents=True, exist_ok=True)
        lock = FileLock(out / WORK / "locks" / name, timeout=0)
        try:
            lock.acquire()
        except Timeout:
            raise RunError(
                f"another run is writing to {folder}. Wait for it, or choose another --out."
            ) from None
    try:
        with writing_to(folder):
            if folder.exists():
                _move_into_place(folder)
                # Better to learn now than after the work that the folder is read-only.
                (folder / _STAGING).mkdir(exist_ok=True)
                shutil.rmtree(folder / _STAGING)
        yield folder
    finally:
        lock.release()


def check_replaceable(out: Path, name: str) -> None:
    """Refuse a run that would replace a file that is not lowfilt's own."""
    folder = out / name
    with writing_to(folder):
        for path in (out, folder):
            if path.is_file():
                raise InputError(f"{path} is a file, not a folder. Choose another --out or name.")
        for file in map(folder.joinpath, (ERRORS, RUN, TRACES, FIGURE)):
            if file.is_dir() or (file.exists() and not _holds_results(folder)):
                raise InputError(
                    f"{file} was not written by lowfilt, and the run would replace it. "
                    "Move it, or choose another --out or name."
                )


def publish(folder: Path, files: Mapping[str, bytes]) -> None:
    """Replace these files together. The folder must be reserved."""
    staging = folder / _STAGING
    with writing_to(folder):
        try:
            staging.mkdir(parents=True, exist_ok=True)
            for name, content in files.items():
                write_durably(staging / name, content)
            staging.rename(folder / _COMMITTED)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        _move_into_place(folder)


def _move_into_place(folder: Path) -> None:
    if (folder / _COMMITTED).exists():
        for file in sorted((folder / _COMMITTED).iterdir()):
            file.replace(folder / file.name)
        (folder / _COMMITTED).rmdir()
