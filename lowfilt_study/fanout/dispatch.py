"""What the local and the cluster paths share: numbering tasks, and leaving joblib quietly."""

from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from joblib import Parallel, parallel_config

T = TypeVar("T")
R = TypeVar("R")


class _Abandoned(BaseException):
    """Nobody wants the remaining results."""


def numbered(function: Callable[[T], R], index: int, task: T) -> tuple[int, R]:
    """Run one task, keeping its index with its result because results come in any order."""
    return index, function(task)


def mended_backend(name: str, mixin: type, **options: Any) -> Any:
    """joblib's backend of this name, with the mixin's methods first. Its class is private."""
    with parallel_config(backend=name, **options) as config:
        base = type(config["backend"])
    return type(mixin.__name__, (mixin, base), {})(**options)


def unordered_parallel(backend: Any, **options: Any) -> Parallel:
    """A `Parallel` that hands out tasks singly and yields each result when it is ready."""
    return Parallel(backend=backend, batch_size=1, return_as="generator_unordered", **options)


@contextmanager
def abandoning(outputs: Generator[R, None, None]) -> Iterator[None]:
    """On leaving, stop whatever work is left behind joblib's generator."""
    try:
        yield
    finally:
        # Any exception makes joblib abort, but the one that close() throws also makes it warn.
        with suppress(_Abandoned):
            outputs.throw(_Abandoned())
