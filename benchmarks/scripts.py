"""A whole study without lowfilt: `python -m benchmarks.scripts TOOL STUDY [LEVELS]`."""

import json
import sys
from functools import partial

import numpy as np

from benchmarks import rivals


def _radar(tool: str) -> None:
    from benchmarks.radar_script import errors, noises, scan_in_python

    if tool == "NumPy":
        print(errors(np, scan_in_python, *noises()))
    else:
        jax = rivals.jax_in_double()
        print(jax.jit(partial(errors, jax.numpy, jax.lax.scan))(*noises()))


def _van_der_pol(tool: str, levels: str) -> None:
    for level in json.loads(levels):
        run = rivals.Run(rivals.PROBLEMS["van_der_pol"], *level)
        in_jax = partial(rivals.with_jax, generator="rbg", chunk=1, draws="float32")
        print((rivals.with_numpy if tool == "NumPy" else in_jax)(run)())


if __name__ == "__main__":
    {"radar": _radar, "van_der_pol": _van_der_pol}[sys.argv[2]](sys.argv[1], *sys.argv[3:])  # type: ignore[operator]
