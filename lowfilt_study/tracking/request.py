"""What `track` is asked for beside its table, checked against the model."""

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np

from lowfilt_study.errors import InputError
from lowfilt_study.kernels.stages import Floats
from lowfilt_study.model.symbolic import Model
from lowfilt_study.spec.nodes import counted
from lowfilt_study.tables import Measurements

# Variances and their products must stay within the range of a float.
_LARGEST_NOISE = 1e100

# For each column, a standard deviation or the name of the column that holds each row's.
Noises = tuple[float | str, ...]


def one_per_column(noise_std: float | str | Sequence[float | str], columns: int) -> Noises:
    given = np.atleast_1d(np.asarray(noise_std, dtype=object)).tolist()
    for std in given:
        is_size = isinstance(std, Real) and 1 / _LARGEST_NOISE <= float(std) <= _LARGEST_NOISE
        if not (is_size or isinstance(std, str)):
            raise InputError(
                f"--noise-std is {std!r}. Give one measurement's standard deviation, from "
                f"{1 / _LARGEST_NOISE:g} to {_LARGEST_NOISE:g}, or a column that holds each row's, "
                "or leave it out for an estimate."
            )
    if len(given) not in (1, columns):
        raise InputError(
            f"--noise-std has {counted(len(given), 'value')} for {counted(columns, 'column')}. "
            "Give one for all, or one for each --value."
        )
    return tuple(x if isinstance(x, str) else float(x) for x in given * (columns // len(given)))


def checked_gate(gate: object) -> float:
    if gate is None:
        return math.inf
    if not (isinstance(gate, Real) and 0 < float(gate) < math.inf):
        raise InputError(f"--gate is {gate!r}. Give a number of standard deviations, such as 4.")
    return float(gate)


def noise_of_rows(table: Measurements, noises: Noises) -> tuple[tuple[float, ...], Floats]:
    """Each column's typical standard deviation, and each row's as a multiple of that."""
    sizes = np.empty(table.values.shape)
    for column, (noise, values) in enumerate(zip(noises, table.values.T, strict=True)):
        own = table.numbers[noise] if isinstance(noise, str) else np.full(len(values), noise)
        is_size = (own >= 1 / _LARGEST_NOISE) & (own <= _LARGEST_NOISE)
        if (is_bad := ~is_size & ~np.isnan(values)).any():
            row = int(is_bad.argmax())
            found = "empty" if np.isnan(own[row]) else f"{own[row]:g}"
            raise InputError(
                f"{table.place(row)}: the standard deviation in column {noise!r} is {found}. Give "
                f"one above zero, or empty the cell of {table.columns[column]!r} too."
            )
        sizes[:, column] = np.where(is_size, own, np.median(own[is_size]) if is_size.any() else 1.0)
    typical = np.median(sizes, axis=0)
    return tuple(typical.tolist()), sizes / typical


def check_readings(table: Measurements, model: Model) -> None:
    for name, law, values in zip(table.columns, model.reading_laws, table.values.T, strict=False):
        if (is_bad := ~(law.can_give(values) | np.isnan(values))).any():
            row, kind = int(is_bad.argmax()), type(law).__name__.lower()
            raise InputError(
                f"{table.place(row)}: {name!r} is {values[row]:.12g}, which its {kind} law cannot "
                "give. Correct or empty that cell, give --missing, or change measurements.law."
            )


def inputs_of(table: Measurements, names: Sequence[str]) -> Floats:
    inputs = np.empty((len(table.seconds), len(names)))
    for column, name in enumerate(names):
        inputs[:, column] = table.numbers[name]
        if (is_empty := np.isnan(inputs[:, column])).any():
            raise InputError(
                f"{table.place(int(is_empty.argmax()))}: the input {name!r} is empty. Give it a "
                "value in every row: repeat the last one where it has not changed."
            )
    return inputs
