"""Numba's compiler, whatever NUMBA_DISABLE_JIT says.

Kernels call each other by address, so they cannot run as plain Python. The setting is lifted only
while lowfilt's own functions are declared or compiled, and still holds for the user's.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numba

_ONE_AT_A_TIME = threading.RLock()


@contextlib.contextmanager
def compiling(**settings: object) -> Iterator[None]:
    """The compiler for this thread alone, with these of Numba's settings changed."""
    with _ONE_AT_A_TIME, contextlib.ExitStack() as stack:
        # Or a change to the environment would undo the settings in the middle of compiling.
        numba.config.reload_config()
        for name, value in {"DISABLE_JIT": 0, **settings}.items():
            stack.callback(setattr, numba.config, name, getattr(numba.config, name))
            setattr(numba.config, name, value)
        yield


def njit(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Numba's decorator, for a function that compiled code calls."""
    if function is None:
        return lambda function: njit(function, **options)
    with compiling():
        return numba.njit(**options)(function)
