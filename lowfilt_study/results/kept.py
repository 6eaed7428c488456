"""Finished batches on disk, under OUT/.lowfilt/batches/<hash of the work>/<first>-<end>.npz."""

import contextlib
import re
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lowfilt_study.results.disk import replacing, writing_to
from lowfilt_study.results.folder import WORK

Arrays = tuple[NDArray[np.float64], ...]

_NAME = re.compile(r"(\d+)-(\d+)\.npz")
_OWNER = "study.txt"


class Holding(NamedTuple):
    study: str
    batches: int
    size: int


class KeptBatches:
    def __init__(self, out: Path) -> None:
        self.root = out / WORK / "batches"
        self.damaged = 0

    def save(self, digest: str, paths: range, arrays: Arrays, study: str) -> None:
        """The study must be reserved."""
        folder = self.root / digest
        # One name for each study, so that what a killed run leaves is used up by the next.
        partial = self.root / f"{study}.partial"
        with writing_to(folder):
            folder.mkdir(parents=True, exist_ok=True)
        if not (folder / _OWNER).exists():
            with replacing(folder / _OWNER, partial):
                partial.write_text(study, encoding="utf-8", errors="replace")
        with replacing(folder / _file_name(paths), partial), partial.open("wb") as file:
            np.savez(file, *arrays, label=np.array(digest + _file_name(paths)))

    def drop_superseded(self, saved: Iterable[tuple[str, range]]) -> None:
        """Remove the older batches within these, which cover each work's first paths."""
        by_work: dict[str, set[range]] = {}
        for digest, paths in saved:
            by_work.setdefault(digest, set()).add(paths)
        for digest, new in by_work.items():
            end = max(paths.stop for paths in new)
            for paths, file in self._files(digest):
                if paths.stop <= end and paths not in new:
                    with contextlib.suppress(OSError):
                        file.unlink()

    def load(self, digest: str, paths: int) -> Iterator[tuple[range, Arrays]]:
        """The sound batches that start below `paths`. A damaged one is removed."""
        for held, file in self._files(digest):
            if held.start >= paths:
                continue
            try:
                # Damage shows as almost any exception.
                with file.open("rb") as opened, np.load(opened) as archive:
                    # NumPy alone can stop reading short of a checksum.
                    if archive.zip.testzip():
                        raise ValueError("a wrong checksum")
                    if str(archive["label"]) != digest + file.name:
                        raise ValueError("a batch of other work")
                    arrays = tuple(archive[name] for name in archive.files if name != "label")
            except Exception:
                self.damaged += 1
                with contextlib.suppress(OSError):
                    file.unlink()
            else:
                yield held, arrays

    def _files(self, digest: str) -> Iterator[tuple[range, Path]]:
        for file in sorted((self.root / digest).glob("*.npz")):
            if match := _NAME.fullmatch(file.name):
                yield range(int(match[1]), int(match[2])), file

    def holdings(self) -> list[Holding]:
        """What is kept, by the study that first computed it."""
        sizes: dict[str, list[int]] = {}
        for folder in sorted(self.root.glob("*/")):
            study = "?"
            with contextlib.suppress(OSError):
                study = (folder / _OWNER).read_text(encoding="utf-8", errors="replace")
            sizes.setdefault(study, []).extend(f.stat().st_size for f in folder.glob("*.npz"))
        return [Holding(study, len(each), sum(each)) for study, each in sorted(sizes.items())]

    def clear(self) -> None:
        with writing_to(self.root), contextlib.suppress(FileNotFoundError):
            shutil.rmtree(self.root)


def _file_name(paths: range) -> str:
    return f"{paths.start}-{paths.stop}.npz"
