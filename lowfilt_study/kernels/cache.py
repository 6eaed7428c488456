"""Compiling with Numba, and keeping the machine code on disk.

Numba's own cache takes no lock, trusts what it reads, and misses a changed callee. So each kernel
gets a folder named by its content, a lock, and a checksum. A folder that cannot be used only
costs the time to compile again.
"""

import contextlib
import hashlib
import shutil
import sys
import types
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from lowfilt_study.kernels.fingerprint import digest, source_version
from lowfilt_study.kernels.intrinsics import KERNEL_SIGNATURE
from lowfilt_study.kernels.jit import compiling
from lowfilt_study.kernels.location import kernel_folder
from lowfilt_study.kernels.program import Program
from lowfilt_study.locks import lock_for

# Given the entry's folder, or None to compile without one.
Build = Callable[[Path | None], Any]

# Most kernels compile within this. Past it, compiling a copy is surer than waiting on.
_WAIT_SECONDS = 4.0
# Shorter than the wait, so that the first process to meet a killed one's lease takes it over.
_LEASE_SECONDS = 3.0
_OPTIONS = {"error_model": "numpy"}


class Kernel(NamedTuple):
    """A loaded program, as `intrinsics.call_kernel` takes it."""

    address: int
    constants: NDArray[np.float64]


def load(program: Program) -> Kernel:
    return Kernel(_generated(program.source).address, np.array([*program.constants, 0.0]))


def compile_unclaimed(programs: Iterable[Program]) -> None:
    """Compile those that no other process is at, so that workers share them and do not queue."""
    for program in programs:
        name = _module_name(program.source)
        if name not in sys.modules and not _is_claimed(name):
            _generated(program.source)


def load_written(function: Callable[..., None]) -> Kernel:
    """A kernel that is written out in this package rather than traced."""
    return Kernel(_written(function, None).address, np.zeros(1))


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like njit(cache=True), for a function that Python calls."""
    dispatcher = None

    def call(*arguments: Any) -> Any:
        nonlocal dispatcher
        # Callers always pass the same types, so they are looked at only once.
        if dispatcher is None:
            dispatcher = _written(function, tuple(map(numba.typeof, arguments)))
        return dispatcher(*arguments)

    return call


@cache
def _written(function: Callable[..., Any], signature: tuple[Any, ...] | None) -> Any:
    def build(folder: Path | None) -> Any:
        options = {"cache": folder is not None, **_OPTIONS}
        if signature is None:
            return numba.cfunc(KERNEL_SIGNATURE, **options)(function)
        return numba.njit(signature, nogil=True, **options)(function)

    package = "/".join(function.__module__.split(".")[1:-1])
    version = digest(source_version("kernels", package), str(signature))
    with compiling():
        return _kept(f"{function.__name__}_{version}", build)


@cache
def _module_name(source: str) -> str:
    callees = source_version("kernels/elementary.py", "kernels/intrinsics.py")
    return f"lowfilt_kernel_{digest(source, callees)}"


def compile_seconds(programs: Iterable[Program], written: Mapping[str, float]) -> float:
    """Roughly, for what is not yet on disk. `written` has the seconds of functions by name."""
    root = _root()
    sources = {each.source for each in programs if not (root / _module_name(each.source)).exists()}
    return sum(0.15 + 0.0025 * source.count("\n") for source in sources) + sum(
        seconds for name, seconds in written.items() if not any(root.glob(f"{name}_*/"))
    )


@cache
def _generated(source: str) -> Any:
    name = _module_name(source)

    def build(folder: Path | None) -> Any:
        file = folder / "kernel.py" if folder else None
        if file and not file.exists():
            file.write_text(source, encoding="utf-8")
        module = sys.modules[name] = types.ModuleType(name)
        exec(compile(source, str(file or name), "exec"), module.__dict__)
        return numba.cfunc(KERNEL_SIGNATURE, cache=file is not None, **_OPTIONS)(module.kernel)

    with compiling():
        return _kept(name, build)


def _root() -> Path:
    return kernel_folder() / f"{sys.implementation.cache_tag}-numba{numba.__version__}"


def _is_claimed(name: str) -> bool:
    try:
        with lock_for(_root() / f"{name}.lock", _LEASE_SECONDS).acquire(timeout=0):
            return False
    except OSError as error:
        return isinstance(error, TimeoutError)


def _kept(name: str, build: Build) -> Any:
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
    with compiling(CACHE_DIR=str(folder)):
        result = build(folder)
    if not seal.exists() or _checksum(folder) != found:
        seal.write_bytes(_checksum(folder))
    return result


def _checksum(folder: Path) -> bytes:
    total = hashlib.sha256()
    for file in sorted(folder.rglob("*.*")):
        if file.is_file():
            total.update(file.name.encode() + file.read_bytes())
    return total.hexdigest().encode()
