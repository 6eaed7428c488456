"""Keeping machine code on disk, and loading it.

Each entry gets a folder named by all that it depends on, a lock, and a checksum. A folder that
cannot be used only costs the time to compile again.
"""

import contextlib
import hashlib
import shutil
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from lowfilt_study.kernels import machine
from lowfilt_study.kernels.fingerprint import digest, source_version
from lowfilt_study.kernels.location import kernel_folder
from lowfilt_study.kernels.lowering import write_kernel
from lowfilt_study.kernels.program import Program
from lowfilt_study.locks import lock_for

# Given the entry's folder, or None to compile without one.
Build = Callable[[Path | None], Any]
# Writes a function of this name into a module, given any further arguments.
Writer = Callable[..., None]

# Most kernels compile within this. Past it, compiling a copy is surer than waiting on.
_WAIT_SECONDS = 4.0
# Shorter than the wait, so that the first process to meet a killed one's lease takes it over.
_LEASE_SECONDS = 3.0
# To compile a kernel, and each line of its listing.
_KERNEL_SECONDS, _LINE_SECONDS = 0.015, 1e-4


class Kernel(NamedTuple):
    """A loaded program. It works on whole vectors, and so may go past the lanes asked for."""

    address: int
    constants: NDArray[np.float64]


def load(program: Program, width: int | None = None) -> Kernel:
    """`width` is that of its vectors, by default the processor's own."""
    address = written(write_kernel, program.listing, width or machine.vector_width())
    return Kernel(address, np.array([*program.constants, 0.0]))


@cache
def written(writer: Writer, *arguments: object) -> int:
    """The address of the function that `writer` writes."""
    name = _name(writer, *arguments)

    def build(folder: Path | None) -> bytes:
        if folder and (folder / "code.o").exists():
            return (folder / "code.o").read_bytes()
        module = ir.Module()
        writer(module, name, *arguments)
        code = machine.machine_code(module)
        if folder:
            (folder / "code.o").write_bytes(code)
        return code

    return machine.address_of(name, kept(name, build))


@cache
def _name(writer: Writer, *arguments: object) -> str:
    version = digest(arguments, source_version("kernels"), machine.identity())
    return f"{writer.__name__.removeprefix('write_')}_{version}"


def uncompiled(programs: Iterable[Program]) -> list[Program]:
    """One for each kernel that is not yet on disk, the longest first."""
    named = {_name(write_kernel, each.listing, machine.vector_width()): each for each in programs}
    missing = (each for name, each in named.items() if not _is_sealed(_root() / name))
    return sorted(missing, key=compile_seconds, reverse=True)


def _is_sealed(folder: Path) -> bool:
    with contextlib.suppress(OSError):
        return (folder / "checksum").exists()
    return False


def compile_program(program: Program) -> None:
    load(program)


def compile_seconds(program: Program) -> float:
    return _KERNEL_SECONDS + _LINE_SECONDS * program.listing.count("\n")


def loop_seconds(loops: Mapping[str, float]) -> float:
    """To compile those of Numba's loops that are not yet on disk. Each is given with its time."""
    return sum(seconds for name, seconds in loops.items() if not any(_root().glob(f"{name}_*/")))


def _root() -> Path:
    return kernel_folder() / f"llvmlite{llvmlite.__version__}"


def kept(name: str, build: Build) -> Any:
    root = _root()
    # RuntimeError is how Numba says that it has nowhere to write. A Timeout is an OSError.
    with contextlib.suppress(OSError, RuntimeError):
        root.mkdir(parents=True, exist_ok=True)
        with lock_for(root / f"{name}.lock", _LEASE_SECONDS).acquire(timeout=_WAIT_SECONDS):
            return _build_in(root / name, build)
    return build(None)


def _build_in(folder: Path, build: Build) -> Any:
    seal = folder / "checksum"
    found = _checksum(folder)
    if not seal.is_file() or seal.read_bytes() != found:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
    result = build(folder)
    if not seal.exists() or _checksum(folder) != found:
        seal.write_bytes(_checksum(folder))
    return result


def _checksum(folder: Path) -> bytes:
    """With the folder's name, so that an entry is not taken for another."""
    total = hashlib.sha256(folder.name.encode())
    for file in sorted(folder.rglob("*.*")):
        if file.is_file():
            total.update(file.name.encode() + file.read_bytes())
    return total.hexdigest().encode()
