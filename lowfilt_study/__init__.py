"""Measure how fast a nonlinear filter's error falls with the noise, and judge claims about it.

The names in `__all__` are the public interface, with `tables.read_table`, `from_frame` and
`Dialect`. All else is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lowfilt_study.errors import InputError, LowfiltError, RunError
from lowfilt_study.version import __version__

if TYPE_CHECKING:
    from lowfilt_study.api.outcomes import Results, load_results, write_report
    from lowfilt_study.api.studies import explain, run
    from lowfilt_study.api.tracks import Track, simulate, track
    from lowfilt_study.spec import load_spec
    from lowfilt_study.spec.study import Spec

__all__ = [
    "InputError",
    "LowfiltError",
    "Results",
    "RunError",
    "Spec",
    "Track",
    "__version__",
    "explain",
    "load_results",
    "load_spec",
    "run",
    "simulate",
    "track",
    "write_report",
]

# Imported on first use, so that `lowfilt --help` does not wait for SymPy and Numba.
_HOMES = {
    "api.outcomes": ("Results", "load_results", "write_report"),
    "api.studies": ("explain", "run"),
    "api.tracks": ("Track", "simulate", "track"),
    "spec": ("load_spec",),
    "spec.study": ("Spec",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
