"""Messages name flags on the command line, and keywords in Python."""

import inspect

import pytest

from lowfilt_study import track
from lowfilt_study.cli import track_commands
from lowfilt_study.errors import InputError


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("Give --noise-std.", "Give `noise_std`."),
        ("Give --noise-std 1.5 2e-3.", "Give noise_std=[1.5, 2e-3]."),
        (
            "Give --time-format '%H %M' if so, or --time-unit ms.",
            "Give time_format='%H %M' if so, or time_unit='ms'.",
        ),
        ("give --sort to order them", "give sort=True to order them"),
        ("--time and --value must differ", "`time` and `value` must differ"),
        ("allow it with --set patience=500.", "allow it with the override 'patience': 500."),
        ("dask worker --nthreads 1", "dask worker --nthreads 1"),
    ],
)
def test_flags_become_keywords(flags, keywords):
    assert (InputError(flags).with_flags, str(InputError(flags))) == (flags, keywords)


def test_track_takes_every_option_of_the_command():
    flags = [each.opts[0] for each in track_commands.track.params if each.opts[0].startswith("--")]
    assert {flag[2:].replace("-", "_") for flag in flags} <= set(
        inspect.signature(track).parameters
    )
